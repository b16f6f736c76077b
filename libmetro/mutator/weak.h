/* Reading a weak reference, and its race with the end of marking.
 *
 * A weak read can give the program an object that was not in the snapshot, so it shades. The end of
 * marking must then be one moment for every thread, or one would get an object that another was
 * told is gone. One word decides it: a read of a white object counts itself in the word, and the
 * collector closes the word only if no read came since it last found nothing grey. Neither waits.
 */
#ifndef MTR_WEAK_H
#define MTR_WEAK_H

#include "heap/reference_types.h"
#include "mutator/thread.h"

/* A new reference of one of the three types, held, or NULL with errno. */
void *mtr_reference_create(const metro_type *type, const void *target);

/* Inside a section: the target, which the thread may then hold, or 0 if it is dead. */
uintptr_t mtr_weak_peek(const mtr_thread *self, const mtr_reference *reference);

/* ---- The collector's side ---- */

/* Before the barriers go on. */
void mtr_weak_open(void);

/* True if what is white now stays so. The mark stack is empty. */
bool mtr_weak_close(void);

/* For a child of fork: forgets the reads that vanished threads were in. */
void mtr_weak_forget_readers(void);

#endif
