"""The kernel's instructions. Each is a row: opcode, first slot of the result, then the arguments noted here."""

WIDTH = 8

GATHER = 0  # indices, count
ADD, SUBTRACT, MULTIPLY = 1, 2, 3  # left, right, count
EXP, LOG, SQRT, RECIPROCAL, SOFTPLUS = 4, 5, 6, 7, 8  # operand, count
SUM = 9  # operand, rows, columns
MATMUL = 10  # left, right, batch, rows, inner, columns
TRANSFORM = 11  # vectors, matrices, batch, rows, columns, whether upper triangular
POISSON, BINOMIAL, NEGATIVE_BINOMIAL = 12, 13, 14  # predictor, sizes, data, rows, cells
STATIONARY = 15  # series, autocovariances, kinds, series of each kind, length
