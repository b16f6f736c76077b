#!/usr/bin/env bash
# A correct program passes `check` and each sanitizer, and a faulty one is reported. Only the
# program is built with the sanitizer, unless the whole tree is. With `memcheck`, the same for that.
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

# Symbols are slow to find.
export ASAN_OPTIONS=symbolize=0 LSAN_OPTIONS=symbolize=0 TSAN_OPTIONS=symbolize=0:atexit_sleep_ms=0
libraries=$PWD/libmetro/.libs
read -ra compiler <<<"${CC:?}"

# build SANITIZER: sets `subject`.
build() {
    local flags
    read -ra flags <<<"${TEST_CFLAGS:-${1:+-fsanitize=$1}}"
    [[ ${flags[*]} == *$1* ]] || tap_skip "the tree is built with another sanitizer"
    subject=$scratch/subject${flags[0]:-}
    [ ! -e "$subject" ] || return 0
    "${compiler[@]}" "${flags[@]}" -x c - -o "$scratch/empty" <<<'int main(void) { return 0; }' ||
        tap_skip "the compiler has no such sanitizer"
    "$scratch/empty" || tap_skip "the sanitizer does not run here"
    "${compiler[@]}" "${flags[@]}" -std=c11 -D_GNU_SOURCE -g -I"$srcdir/libmetro/include" \
        "$srcdir/tests/check/subject.c" -L"$libraries" -Wl,-rpath,"$libraries" -lmetro -pthread \
        -o "$subject"
}

# passes SANITIZER OPTIONS...
passes() {
    build "$1"
    local options
    for options in "${@:2}"; do
        METRO_CONF=$options "${watcher[@]}" "$subject" 2>&1 || echo "with $options, status $?"
    done | diff /dev/null -
}

# reports SANITIZER FAULT MESSAGE
reports() {
    build "$1"
    local status=0
    "${watcher[@]}" "$subject" "$2" 2>"$scratch/said" || status=$?
    cat "$scratch/said"
    [ $status -ne 0 ]
    grep -q "$3" "$scratch/said"
}

if [ "${1:-}" = memcheck ]; then
    watcher=(valgrind --quiet --error-exitcode=9 --leak-check=full --show-leak-kinds=definite
        --errors-for-leak-kinds=definite --fair-sched=yes)
    tap_case "a correct program is clean under Memcheck" passes "" "" stress:true,check:true
    for fault in freed large moved; do
        tap_case "Memcheck reports a stale pointer: $fault" reports "" $fault "Metro heap"
    done
    tap_case "Memcheck reports what only a dead object had" reports "" leak "definitely lost"
    tap_end
    exit
fi

watcher=()
tap_case "a correct program passes check" passes "" check:true,stress:true,schedule:{time,work}
tap_case "it is clean under ASan and LSan" passes address "" check:true,stress:true
for fault in freed large moved; do
    tap_case "ASan reports a stale pointer: $fault" reports address $fault use-after-poison
done
tap_case "LSan reports what only a dead object had" reports address leak "leaked in"
tap_case "it is clean under TSan" passes thread stress:true,schedule:work check:true
tap_case "TSan reports a race on an object" reports thread race "data race"
tap_end
