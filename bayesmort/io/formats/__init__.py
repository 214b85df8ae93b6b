"""One module for each kind of file and each publisher. `readers.registry` finds every `Format` defined here."""
