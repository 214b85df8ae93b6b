"""The kernel's instructions. Each is a row of `WIDTH` integers: the fields below, then the arguments noted by opcode.

An operand's adjoint, the derivative of the density in it, is at `CONSTANT` if nothing needs it.
"""

KIND, BACKWARD, SIZE, OUT, OUT_ADJOINT, X, X_ADJOINT, Y, Y_ADJOINT, ARGUMENTS = range(10)
WIDTH = ARGUMENTS + 9
CONSTANT = -1

OUTPUT = 0  # adds x to the density
GATHER = 1  # table: the value and the adjoint of each element
# A run is a stretch along which each operand is consecutive (step 1) or one number (step 0).
ADD, SUBTRACT, MULTIPLY = 2, 3, 4  # table: by run, its length, x, y, each with its adjoint; runs, x's step, y's step
EXP, LOG, SQRT, RECIPROCAL, SOFTPLUS = 5, 6, 7, 8, 9
SUM = 10  # columns
MATMUL = 11  # batch, rows, inner, columns; x's strides by batch, row, inner; the inner span over which x varies
TRANSFORM = 12  # tiles, tiled size of a matrix, batch, rows and columns as kept, if triangular, if kept transposed
# These leave their derivatives behind their result.
POISSON, BINOMIAL, NEGATIVE_BINOMIAL = 13, 14, 15  # data, cells; with a size, the same for its weighted counts
CALL = 16  # the address of a C function, data, the size of x, work

TABLED = (GATHER, ADD, SUBTRACT, MULTIPLY)
