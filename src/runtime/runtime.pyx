"""What this build and this processor can do."""

cdef extern from "machine.h":
    int machine_best_isa()
    bint machine_has_openmp()
    int machine_thread_limit()
    void machine_meet_thread()
    bint machine_has_met_thread()
    const char *machine_compiler()


def best_isa():
    return machine_best_isa()


def has_openmp():
    return machine_has_openmp()


def thread_limit():
    return machine_thread_limit()


def meet_thread():
    machine_meet_thread()


def has_met_thread():
    return machine_has_met_thread()


def compiler():
    return machine_compiler().decode().strip()
