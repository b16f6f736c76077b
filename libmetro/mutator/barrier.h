/* The barriers: what an operation does, inside its section, when the phase asks for it.
 *
 * Marking takes a snapshot without stopping anyone, so a pointer can run from a place that is not
 * yet scanned to one that is. Each barrier catches one such path:
 *
 *   Old, on set:   the object's only path in the snapshot is cut before the collector follows it.
 *   New, on set:   a scope that is not yet scanned stores it in a black object, and then drops it.
 *   New, on get:   a scanned scope reads it from an object that another scope drops unscanned.
 *   New, on hold, keep and return:  it goes into a slot that the scan has passed.
 *
 * Moving lets the program win every race: whatever is about to be held or peeked stays put. */
#ifndef MTR_BARRIER_H
#define MTR_BARRIER_H

#include "mutator/check/check.h"
#include "mutator/handshake.h"

/* The handle's object where it now is, and where it stays until the section ends. */
uintptr_t mtr_barrier_peek(const mtr_thread *self, const metro_handle *handle);

/* The same, held. */
void *mtr_barrier_get(mtr_thread *self, const metro_handle *handle);

void mtr_barrier_set(const mtr_thread *self, metro_handle *handle, const void *object);

/* Stores `desired` if the handle has `expected`, and returns what it had. */
uintptr_t mtr_barrier_swap_if(const mtr_thread *self, metro_handle *handle, uintptr_t expected,
                              uintptr_t desired);

/* Holds what was just peeked, and returns it. */
void *mtr_barrier_take(mtr_thread *self, uintptr_t object);

/* Call it before `object` goes into a slot, and before it leaves the one that it has. */
void mtr_barrier_hold(const mtr_thread *self, const void *object);

/* metro_handle_copy, on behalf of `call`. It makes its own sections. */
void mtr_copy_handles(mtr_call call, metro_handle *to, const metro_handle *from, size_t count);

#endif
