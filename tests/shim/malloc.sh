#!/usr/bin/env bash
# The shim as an allocator.
# shellcheck source=shim/common.sh
. "${srcdir:?}/tests/shim/common.sh"
need_both() {
    need jq
    need c++
}

by_entry='[.leaks[] | "\(.stack[0].symbol)=\(.bytes)"] | reverse | join(" ")'

like_glibc() {
    "$subject" odd_arguments >plain
    run_subject odd_arguments
    clean
    diff plain out
}

every_entry() {
    need jq
    run "$tool" --depth 1 --json report.json -- "$subject" every_entry
    same "$(query "$by_entry")" "malloc=1 calloc=2 realloc=4 reallocarray=8 memalign=16 \
aligned_alloc=32 posix_memalign=64 valloc=128 pvalloc=4096"
}

trading_threads() {
    run "$tool" --stacks "$1" -- "$subject" trading_threads
    clean
}

# bad_free HOW MESSAGE CALLER
bad_free() {
    need jq
    run "$tool" --depth 1 --json report.json -- "$subject" bad_free "$1"
    same "$status" 0
    says "$2 free of 0x"
    says " in $3 "
    same "$(query '[(.bad_frees | map(.kind) | unique), (.bad_frees | map(.count) | add)]')" \
        "[[\"$2\"],3]"
    same "$(grep -c ERROR err)" "$(query '.bad_frees | length')"
}

overrun() {
    run_subject overrun
    leaked 24 1
    says "no stack"
}

jemalloc_calls() {
    compile "$programs/jemalloc_calls.c" -ljemalloc -o program
    ./program
    run "$tool" --depth 1 -- ./program
    leaked 5000 1
    says "in mallocx"
}

operators() {
    need_both
    c++ -std=c++17 -g "$programs/operators.cpp" -o program
    ./program
    run "$tool" --depth 1 --json report.json -- ./program
    leaked 255 8
    same "$(query "$by_entry")" "_Znwm=1 _Znam=2 _ZnwmRKSt9nothrow_t=4 _ZnamRKSt9nothrow_t=8 \
_ZnwmSt11align_val_t=16 _ZnamSt11align_val_t=32 _ZnwmSt11align_val_tRKSt9nothrow_t=64 \
_ZnamSt11align_val_tRKSt9nothrow_t=128"
    says "in operator new[](unsigned long) "
    says "in shop::basket<int>::fill(int) "
}

replaced_operators() {
    need c++
    c++ -std=c++17 -DREPLACES "$programs/operators.cpp" -o program
    run "$tool" -- ./program
    clean
}

unwinder_unchanged() {
    need c++
    c++ -std=c++17 -fPIC -shared "$programs/operators.cpp" -o library.so
    compile "$programs/host.c" -o host
    ./host ./library.so >plain
    run "$tool" --depth 1 -- ./host ./library.so
    leaked 255 8
    diff plain out
}

# An early library allocates before main, and after every destructor of the program's.
early_and_late() {
    run env LD_PRELOAD="$shim:$PLUGIN" "$subject" clean
    clean
    run env LD_PRELOAD="$PLUGIN:$shim" METRO_LEAKS=depth=1 "$subject" one
    leaked 77 1
}

exports() {
    nm -D --defined-only "$shim" | awk '{ print $3 }' | sort | diff "$samples/exports.txt" -
}

check "errno, zero sizes, overflow and bad alignment are as in glibc" like_glibc
check "each C function is tracked under its own name" every_entry
check "threads trade blocks, with all stacks" trading_threads all
check "threads trade blocks, with sampled stacks" trading_threads sampled
check "a double free" bad_free small double free_wrongly
check "a double free of a large block" bad_free large double free_wrongly
check "realloc of a freed block" bad_free realloc double bad_free
check "a free inside a block" bad_free interior invalid free_wrongly
check "a free of a global" bad_free global invalid free_wrongly
check "a free of an unmapped address" bad_free wild invalid free_wrongly
check "a write past a block does not stop the report" overrun
check "a program that links jemalloc" jemalloc_calls
check "every C++ operator, with new_handler and bad_alloc" operators
check "a program's own operator new serves the derived forms" replaced_operators
check "exceptions and backtrace do not go to libunwind" unwinder_unchanged
check "allocation in constructors and destructors, in either order of loading" early_and_late
check "only the listed symbols are exported" exports
tap_end
