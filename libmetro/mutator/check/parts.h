/* What the files of this folder share. */
#ifndef MTR_CHECK_PARTS_H
#define MTR_CHECK_PARTS_H

#include "mutator/check/check.h"
#include "mutator/check/names.h"

#define MTR_NOT_HELD_ADVICE                                                                    \
    "Its scope has ended, or metro_keep or metro_aim let go of it. Is there a plain `return` " \
    "where metro_return is needed?"

/* ---- report.c ---- */

/* "build_list". */
mtr_phrase mtr_name_caller(mtr_call call);

/* A call with no return address is the collector's. */
__attribute__((format(printf, 3, 4), cold)) _Noreturn void
mtr_accuse(mtr_call call, const char *advice, const char *format, ...);

/* ---- holders.c ---- */

/* Any value that is not into the heap counts as held. It may end the thread's section. */
bool mtr_is_held(const void *object);

void mtr_note_peeked(mtr_thread *self, uintptr_t object);

/* ---- roots.c ---- */

/* For a handle outside the heap. */
void mtr_check_outside(mtr_call call, const metro_handle *handle, const void *stored);

/* ---- check.c ---- */

/* A lock is its holder's word, or 0. A child of fork can tell from that what was half done. */
typedef _Atomic uintptr_t mtr_check_lock;
bool mtr_check_try_lock(mtr_check_lock *lock, uintptr_t word);
void mtr_check_take_lock(mtr_check_lock *lock, uintptr_t word);
void mtr_check_unlock(mtr_check_lock *lock);

/* One round of a wait for another thread, which may need this one's core. */
void mtr_check_pause(uint32_t *rounds);

/* Each file's part of stopping, and of starting a child of fork. */
void mtr_check_forget_roots(void);
void mtr_check_roots_after_fork(void);
void mtr_check_handles_after_fork(void);
void mtr_check_holders_after_fork(void);

#endif
