#!/usr/bin/env bash
# Suppression files, and LeakSanitizer's calls and hooks.
# shellcheck source=shim/common.sh
. "${srcdir:?}/tests/shim/common.sh"

# The scenario loses 400 bytes in make_single, and 300 in make_tree with 3000 behind them.
run_with() {
    run "$tool" --depth 3 --suppressions "$1" -- "$subject" groups
}

# leaves BYTES LINE...
leaves() {
    printf '%s\n' "${@:2}" >rules
    run_with rules
    case $1 in
    0) clean ;;
    400) leaked 400 1 ;;
    700) leaked 700 4 ;;
    3300) leaked 3300 6 ;;
    *) leaked "$1" 7 ;;
    esac
}

entry_leaves() {
    leaves "$1" "{" name Memcheck:Leak "${@:2}" "}"
}

sample() {
    run_with "$samples/$1"
    leaked 400 1
    says "Suppressions used"
}

saved_as() {
    { printf '%s' "$2" && sed "s/\$/$3/" "$samples/mixed.supp"; } | tr -d "${4:-}" |
        iconv -f UTF-8 -t "$1" >rules
    run_with rules
    leaked 400 1
}

# bad_line NUMBER LINE...
bad_line() {
    printf '%s\r\n' "${@:2}" >rules
    run "$tool" --suppressions rules -- touch ran
    refused "rules:$1: "
    [ ! -e ran ]
}

bad_line_preloaded() {
    printf 'leak:make_tree\nlek:x\n' >rules
    run env LD_PRELOAD="$shim" METRO_LEAKS=depth=1,suppressions=rules "$subject" groups
    same "$status" 125
    says "rules:2: "
    says "$(summary 400 1)"
}

bad_files() {
    run_with missing
    refused "cannot read missing"
    run_with "$subject"
    refused "is not text"
    truncate -s 1G huge
    run_with huge
    refused "limit of 16 MiB"
    echo leak:x >rules
    run "$tool" --suppressions rules --gen-suppressions ./rules -- true
    refused "will not overwrite"
    same "$(cat rules)" leak:x
}

generated() {
    run "$tool" --gen-suppressions rules -- "$subject" groups
    same "$(head -n 1 rules)" "$(head -n 1 "$samples/generated-v1.supp")"
    run "$tool" --suppressions rules -- "$subject" groups
    clean
    run "$tool" --suppressions rules -- "$subject" one
    leaked 77 1
}

generated_sample() {
    run_with "$samples/generated-v1.supp"
    clean
}

lsan_options() {
    echo leak:make_tree >"a:b"
    LSAN_OPTIONS='verbosity=1:suppressions="a:b" exitcode=9' run_subject groups
    same "$status $(tail -n 1 err)" "9 $(summary 400 1)"
    LSAN_OPTIONS=detect_leaks=0 run_subject groups
    clean
}

run_calls() {
    run "$tool" --depth 1 -- "$scratch/${variant:-calls}" "$@"
}

# calls WHAT BYTES BLOCKS OUTPUT
calls() {
    run_calls "$1"
    leaked "$2" "$3"
    same "$(cat out)" "${4:-before after}"
}

early_check() {
    run_calls early
    clean
}

misuse() {
    calls misuse 110 2
    says "without __lsan_disable"
    says "no region was registered"
}

hooks() {
    local variant=$1
    HOOK_OFF=1 run_calls
    clean
    HOOK_SUPPRESSIONS=$'# why\nleak:'"/$variant\$" run_calls
    clean
    HOOK_OPTIONS=exitcode=5 run_calls
    same "$status" 5
    HOOK_OPTIONS=exitcode=5 LSAN_OPTIONS=exitcode=6 run_calls
    same "$status" 6
    HOOK_OPTIONS=exitcode=many run_calls
    refused "__lsan_default_options: 'exitcode=many'"
}

compile -O1 "$programs/lsan_calls.c" -o "$scratch/calls"
compile -O1 -s -rdynamic "$programs/lsan_calls.c" -o "$scratch/exported"
line=$(grep -n 'malloc(400)' "$programs/shapes.c" | cut -d: -f1)

check "leak: a part of a function's name" leaves 3300 leak:e_sing
check "leak: with * and both anchors" leaves 3300 'leak:^make*gle$'
check "leak: anchors that do not hold" leaves 3700 'leak:^ake_single' 'leak:make_singl$'
check "leak: a source file" leaves 0 leak:shapes.c
check "leak: a module" leaves 0 'leak:shim/subject$'
check "leak: only indirect blocks" leaves 700 leak:make_leaf
check "Valgrind: frames from the top" entry_leaves 3300 fun:malloc 'fun:make_s?n*' fun:groups
check "Valgrind: what a suppressed block holds goes with it" entry_leaves 400 fun:calloc fun:make_tree
check "Valgrind: a rule must start at the top" entry_leaves 3700 fun:make_single
check "Valgrind: a rule may not skip a frame" entry_leaves 3700 fun:malloc fun:groups
check "Valgrind: ..." entry_leaves 0 ... fun:groups
check "Valgrind: obj" entry_leaves 3300 fun:malloc 'obj:*/subject'
check "Valgrind: src" entry_leaves 3300 'fun:*' "src:shapes.c:$line"
check "Valgrind: only indirect leaks" entry_leaves 700 "match-leak-kinds: indirect" ... fun:groups
check "Valgrind: only other kinds" entry_leaves 3700 "match-leak-kinds: reachable,possible" ...
check "both forms in one file, among entries for other tools" sample mixed.supp
mark=$'\xef\xbb\xbf'
check "saved with a byte-order mark and CRLF" saved_as UTF-8 "$mark" '\r'
check "saved with CR alone" saved_as UTF-8 "" '\r' '\n'
check "saved as UTF-16LE" saved_as UTF-16LE "$mark" '\r'
check "saved as UTF-16BE" saved_as UTF-16BE "$mark" ""
check "saved as UTF-16 with no mark" saved_as UTF-16LE "" ""
check "a line with no type is named" bad_line 3 "# why" "" make_tree
check "an empty pattern is named" bad_line 1 leak:
check "a legacy code page is named" bad_line 1 $'leak:caf\xe9'
check "a bad frame is named" bad_line 4 "{" name Memcheck:Leak func:malloc "}"
check "a bad kind is named" bad_line 4 "{" name Memcheck:Leak "match-leak-kinds: sure" ... "}"
check "an entry with no name is named" bad_line 3 "{" Memcheck:Leak fun:malloc "}"
check "an unclosed entry is named" bad_line 2 leak:x "{" name Memcheck:Leak fun:malloc
check "a newer version is named" bad_line 1 "# metro-leaks suppressions, version 2"
check "under LD_PRELOAD, a bad line is named and the report still comes" bad_line_preloaded
check "missing, binary, huge and doubly used files are refused" bad_files
check "generated suppressions hide just those leaks" generated
check "the sample of version 1 is read" generated_sample
check "LSAN_OPTIONS" lsan_options
check "__lsan_disable nests" calls disable 110 2
check "__lsan_ignore_object" calls ignore 110 2
check "__lsan_register_root_region" calls region 1110 3
check "__lsan_unregister_root_region" calls unregistered 11110 4
check "__lsan_do_recoverable_leak_check" calls recoverable 110 2 "0 1 before after"
check "__lsan_do_leak_check ends a process that leaks" calls final 110 2 "before "
check "__lsan_do_leak_check replaces the check at exit" early_check
check "misuse of the calls is named" misuse
check "hooks that the program does not export" hooks calls
check "hooks exported by a stripped program" hooks exported
tap_end
