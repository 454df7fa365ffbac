/* What this build and this processor can do. */
#ifndef FS_MACHINE_H
#define FS_MACHINE_H

int machine_best_isa(void);
int machine_has_openmp(void);
int machine_thread_limit(void);
const char *machine_compiler(void);

/* Have OpenMP do now what it does to the calling thread at that thread's first parallel region. */
void machine_meet_thread(void);
int machine_has_met_thread(void);

#endif
