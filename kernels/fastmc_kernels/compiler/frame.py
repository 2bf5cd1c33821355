"""The frame: the whole numbers through which a user's stage, its program and Python talk.

The fields before `LINKS` are the stage's links. The stage copies them for each block, and adds the
rest. All are addresses, unless said otherwise.
"""

(
    BODY,  # the interpreter or native code, which takes the frame; or 0
    INNER,  # a stage to run in place of a body; or 0
    INSTRUCTIONS,
    CONSTANTS,  # each is repeated for sixteen lanes
    TABLES,  # the addresses of the program's data, and of the functions that it calls
    LANES,  # the number of samples that the interpreter takes together
    STOP,  # a word that another thread sets, to end long loops
    MAY_FLAG,  # whether the body writes to FLAGS
    WITNESSES,  # for each side of each branch, the number of samples that are still wanted
    SIDES,  # the number of those sides
    SEEN,  # the bytes from SPACE to sixteen words for each side, with a bit for each sample there
    FUEL,  # the number of instructions after which the interpreter pauses, and calls Python
    DRAWS,  # whether the function draws from `random` or NumPy, and so takes a ticket
    SEEDS_ITSELF,  # whether the body starts its own generators, so that the stage need not
    RENEWS,  # whether a lane that refills leaves each generator in the place of its next sample's
    TALLIES,  # where the interpreter counts the entries to a loop, and its turns
    CALL,  # whether Python is to see every block
    HANDLER,  # the Python function that is then called, with the frame's address
    ERRORS,  # the Python list that receives what it raises
    INNER_X,  # X and FLAGS, while the inner stage is running
    INNER_FLAGS,
    X,
    DIM,  # the number of rows of X
    OUT,
    OUTPUTS,  # the number of rows of OUT
    COUNT,  # the number of samples
    FLAGS,  # a row that is not zero for the samples that are left to Python
    MARKED,  # a word that is set when a sample comes to a side that wants one
    PAUSED,  # whether the interpreter has paused
    START,  # the first sample, and the instruction, with which it goes on
    NEXT,
    CLOCK,  # 0, or Python's time and START at the block's first pause
    FIRST_START,
    SPACE,  # for registers and cells
    KEY,  # these three are the numbers of the ticket
    POSITION,
    TURN,
    STREAM,
    STREAM_STEP,  # its bytes for each sample, or 0 if all groups of lanes share one
    STREAM_BEFORE,  # a copy from the start of the block
) = range(40)

LINKS, SIZE = X, STREAM_BEFORE + 1
