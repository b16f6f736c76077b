#ifndef MTR_SHIM_API_THREADS_H
#define MTR_SHIM_API_THREADS_H

/* Finds glibc's pthread_create, so that a later call does not wait for the loader's lock. */
void mtr_threads_start(void);

#endif
