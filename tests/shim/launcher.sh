#!/usr/bin/env bash
# The command line, METRO_LEAKS, and programs that cannot be checked.
# shellcheck source=shim/common.sh
. "${srcdir:?}/tests/shim/common.sh"

# refuses MESSAGE ARGUMENT...
refuses() {
    run "$tool" "${@:2}"
    refused "$1"
}

preloaded() {
    run env LD_PRELOAD="$shim" METRO_LEAKS="$1" "$subject" one
}

loose_syntax() {
    preloaded $'\xef\xbb\xbf Depth : 1; EXIT-CODE = "9",\r\n'
    same "$status $(grep -c '#' err)" "9 2"
}

bad_variable() {
    preloaded stacks=some
    refused "METRO_LEAKS: 'stacks=some' must be all or sampled"
    preloaded colour=red
    refused "'colour=red' is not an option"
    preloaded suppressions=missing
    refused "cannot read missing"
    preloaded "$(printf 'depth=1,%.0s' {1..5000})"
    refused "32 KiB"
    METRO_LEAKS=depth refuses "METRO_LEAKS: 'depth' must be a number" -- true
}

flags_win() {
    METRO_LEAKS=exit_code=8,depth=1 run "$tool" --exit-code 9 "$subject" one
    same "$status $(grep -c '#' err)" "9 2"
}

transparent() {
    # shellcheck disable=SC2016
    echo input | "$tool" -- sh -c 'read -r line; echo "$line" "$@"' name '' '$(a) b' --help >out
    # shellcheck disable=SC2016
    same "$(cat out)" 'input  $(a) b --help'
    run "$tool" -- sh -c 'kill -TERM $$'
    same "$status" 143
}

other_preloads() {
    LD_PRELOAD=$PLUGIN run "$tool" --children no -- sh -c 'printenv LD_PRELOAD; true'
    same "$(cat out)" "$PLUGIN"
}

cannot_run() {
    run "$tool" -- no-such-program
    same "$status" 127
    says "cannot run no-such-program"
    touch data
    run "$tool" -- ./data
    same "$status" 126
}

static() {
    compile -static "$programs/lsan_calls.c" -o program
    refuses "program is statically linked" -- ./program
    printf '#!%s\n' "$PWD/program" >script
    chmod +x script
    PATH=$PWD:$PATH refuses "program is statically linked" -- script
}

privileged() {
    cp "$subject" program
    chmod "$1" program
    refuses "$2" -- ./program one
}

own_malloc() {
    compile -fno-builtin "$programs/own_malloc.c" -o program
    refuses "has its own built-in malloc" -- ./program
    run env LD_PRELOAD="$shim" ./program
    refused "the program has its own malloc"
}

hidden_malloc() {
    compile -fno-builtin -fvisibility=hidden "$programs/own_malloc.c" -o program
    run "$tool" -- ./program
    says "has a built-in allocator (malloc)"
}

wrapped_malloc() {
    compile -fno-builtin -DWRAPS "$programs/own_malloc.c" -o program
    run env LD_PRELOAD="$shim" ./program
    never_says "own malloc"
    same "$status" 0
}

installed() {
    mkdir bin lib
    cp "$tool" bin
    cp "$shim" lib
    run bin/metro-leaks --depth 1 -- "$subject" one
    leaked 77 1
    run env LD_LIBRARY_PATH="$PWD/lib" LD_PRELOAD=libmetro-shim.so "$subject" one
    leaked 77 1
}

documented() {
    local flag
    "$tool" --help >help
    "$tool" --version | grep -E '^metro-leaks [0-9]'
    grep -oE -- '--[a-z][a-z-]+' help >flags
    while read -r flag; do
        says "${flag//-/\\-}" "$srcdir/shim/metro-leaks.1"
        says "$flag" "$srcdir/docs/leaks.md"
    done <flags
}

check "no program" refuses "no program to run"
check "an unknown flag" refuses "'--colour' is not an option" --colour -- true
check "a flag with no value" refuses "'--output' needs a value" --output -- true
check "a bad value" refuses "'--exit-code=256' must be a number from 0 to 255" --exit-code 256 true
check "an output that cannot be written" refuses "cannot write missing/x" --json missing/x -- true
check "METRO_LEAKS as people type it" loose_syntax
check "a bad METRO_LEAKS is named" bad_variable
check "flags override METRO_LEAKS" flags_win
check "arguments, input and signals are the program's" transparent
check "other preloaded libraries stay" other_preloads
check "a program that cannot be run" cannot_run
check "a static program, and a script for one" static
check "a setuid program" privileged u+s "is setuid"
check "a setgid program" privileged g+s "is setgid"
check "a program with its own malloc" own_malloc
check "a program with a malloc that it does not export" hidden_malloc
check "a program that only wraps malloc" wrapped_malloc
check "an installation that has been moved" installed
check "each flag is in the manuals" documented
tap_end
