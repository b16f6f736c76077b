/* Starts Boehm's collector at its best for these programs. */
#define GC_THREADS
#include <gc.h>

__attribute__((constructor(102))) static void start_boehm(void)
{
    /* Otherwise it pads each object, and fits half as many of the smallest. */
    GC_set_all_interior_pointers(0);
    GC_INIT();
    /* In a heap at its limit, it then collects before it gives up. */
    GC_set_max_retries(2);
    GC_set_warn_proc(GC_ignore_warn_proc);
    /* Otherwise a program with one thread marks on one core. */
    GC_start_mark_threads();
}
