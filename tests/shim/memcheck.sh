#!/usr/bin/env bash
# Compares the lost bytes with Memcheck's, process by process. docs/leaks-design.md explains each
# difference that is allowed here.
# shellcheck source=shim/common.sh
. "${srcdir:?}/tests/shim/common.sh"
# shellcheck source=shim/workloads.sh
. "$srcdir/tests/shim/workloads.sh"

# Memcheck's "possibly lost" are held by interior pointers, which count as pointers here.
memcheck=(valgrind --leak-check=summary --trace-children=yes --undef-value-errors=no
    --run-libc-freeres=no --run-cxx-freeres=no --fair-sched=yes)

# Each prints PROGRAM DIRECT_BYTES ALL_BYTES for each process that lost something.
lost_by_memcheck() {
    awk 'FNR == 1 { direct = 0 }
        { gsub(",", "") }
        $2 == "Command:" { program = $3; sub(".*/", "", program) }
        $2 == "definitely" && $3 == "lost:" { direct = $4 }
        $2 == "indirectly" && $3 == "lost:" && direct + $4 { print program, direct, direct + $4 }' \
        memcheck.* | sort
}

lost_by_shim() {
    jq -r 'select(.status != "clean") |
        "\(.program | sub(".*/"; "")) \(.summary.direct_bytes) \(.summary.bytes)"' shim.* | sort
}

measure() {
    need valgrind
    need jq
    "$@" env >plain || { status=$? && cat plain && exit "$status"; }
    "$@" "${memcheck[@]}" --log-file="$PWD/memcheck.%p" >/dev/null
    "$@" "$tool" --exit-code 0 --output /dev/null --json shim.%p -- >out
    diff plain out
    grep -q "HEAP SUMMARY" memcheck.*
    lost_by_memcheck >theirs
    lost_by_shim >ours
    { sed 's/^/# Memcheck: /' theirs && sed 's/^/# the shim: /' ours; } >"$scratch/figures"
}

agree() {
    measure "$@"
    diff theirs ours
}

# differ SCENARIO MEMCHECKS OURS
differ() {
    measure scenario "$1"
    same "$(cut -d ' ' -f 2- theirs), $(cut -d ' ' -f 2- ours)" "$2, $3"
}

scenario() {
    "${@:2}" "$subject" "$1" && echo finished
}

compare() {
    : >"$scratch/figures"
    check "$@"
    cat "$scratch/figures"
}

suppressions_both_ways() {
    need valgrind
    local strict=(valgrind -q --leak-check=full --show-leak-kinds="definite,indirect"
        --errors-for-leak-kinds="definite,indirect" --error-exitcode=23)
    run "${strict[@]}" --gen-suppressions=all "$subject" "$1"
    same "$status" 23
    grep -v '^==' err >theirs
    run "$tool" --suppressions theirs -- "$subject" "$1"
    clean
    run "$tool" --gen-suppressions ours -- "$subject" "$1"
    run "${strict[@]}" --suppressions=ours "$subject" "$1"
    clean
}

for name in "${workloads[@]}"; do
    compare "$name" agree "work_$name"
done
for name in groups unloaded freed_memory below_exit ended_stack signal_stack; do
    compare "the scenario $name" agree scenario "$name"
done
for name in tagged protected_arena other_vector_register below_carved_coroutine stream_buffer \
    in_live_frame dangling_pointer; do
    compare "only Memcheck reports $name" differ "$name" "77 77" ""
done
for name in ended_tls_and_result ended_argument; do
    compare "only the shim reports $name" differ "$name" "" "77 77"
done
compare "Memcheck calls a ring direct that another leads to" differ cycles "2160 6448" "112 6448"
for name in groups inlined; do
    check "each tool reads the other's suppressions for $name" suppressions_both_ways "$name"
done
tap_end
