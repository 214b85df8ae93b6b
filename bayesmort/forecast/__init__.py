"""Ways to make future rates, behind one `Projection`."""
