#!/usr/bin/env bash
# What keeps a block, and what does not.
# shellcheck source=shim/common.sh
. "${srcdir:?}/tests/shim/common.sh"

# keeps SCENARIO [BYTES]
keeps() {
    run_subject "$1"
    clean
    run_subject "$1" drop
    leaked "${2:-77}" 1
}

finds() {
    run_subject "$@"
    leaked 77 1
}

check "kept by a pointer to its last byte" keeps interior
check "kept by a pointer deep into a large block" keeps interior_of_large 5000000
check "kept by a pointer with tags in its high and low bits" keeps tagged
check "a block of no bytes is kept by its address" keeps zero_size 0
check "kept by TLS" keeps tls
check "kept by dynamic TLS" keeps dynamic_tls
check "kept by a thread key" keeps thread_key
check "kept by another thread's TLS" keeps other_tls
check "kept by another thread's dynamic TLS" keeps other_dynamic_tls
check "kept by another thread's key" keeps other_thread_key
check "kept by a register of the caller of exit" keeps own_register
check "kept by another thread's register" keeps other_register
check "kept by another thread's vector register" keeps other_vector_register
check "kept by another thread's stack" keeps other_stack
check "kept by a coroutine's stack from malloc" keeps coroutine_in_heap
check "kept by a coroutine's stack from mmap" keeps coroutine_in_mapping
check "kept by a frame below a coroutine that runs within the stack" keeps below_carved_coroutine
check "kept by an alternate signal stack" keeps signal_stack
check "the loader's blocks are not leaks" keeps loader
check "kept by the program's own arena" keeps arena
check "kept by shared memory" keeps shared_arena
check "kept by a protected page" keeps protected_arena
check "kept as the result of a thread that was never joined" keeps unjoined_result
check "freed by an atexit handler" keeps atexit_handler
check "freed by a destructor" keeps destructor
check "freed by a library's destructor" keeps library_destructor
check "kept as a stream's buffer" keeps stream_buffer
check "in a forked child, kept by threads that vanished" keeps vanished_threads

check "lost behind freed memory" finds freed_memory
for bytes in 16 32 48 56 1000 50000 3000000; do
    check "lost behind $bytes bytes of reused memory" finds reused_memory "$bytes"
done
for bytes in 1000 3000000; do
    check "lost behind $bytes bytes that shrank and grew" finds regrown_memory "$bytes"
done
check "lost behind the allocator's tables" finds allocator_tables
check "lost behind the shim's tables" finds shim_tables
check "lost in dead stack below exit" finds below_exit
check "lost in dead stack below a return from main" finds below_return
check "lost in another thread's dead stack" finds below_other_thread
check "lost in dead stack while a handler runs on another stack" finds below_signal_stack
check "lost in an ended thread's stack" finds ended_stack
check "lost in an ended C11 thread's stack" finds ended_c11_stack
check "lost in the stack of a main thread that has ended" finds ended_first_stack
check "lost in an ended thread's TLS and result" finds ended_tls_and_result
check "lost as an ended thread's argument" finds ended_argument
check "lost next to live neighbours" finds live_neighbours
check "lost despite a pointer just past it" finds past_the_end
tap_end
