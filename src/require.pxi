# The check of shapes for a binding that has no words of its own for them.

cdef int require(bint condition) except -1:
    if not condition:
        kernel = __name__.rpartition(".")[2]
        raise ValueError(f"the arrays passed to a {kernel} kernel do not fit together")
    return 0
