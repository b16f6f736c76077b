#!/usr/bin/env bash
# The shim must not crash, hang, lose the report or change the program.
# shellcheck source=shim/common.sh
. "${srcdir:?}/tests/shim/common.sh"

survives() {
    run_subject "$@"
    leaked 77 1
}

survives_unwinding() {
    run "$tool" -- "$subject" "$@"
    leaked 77 1
}

reused_stderr() {
    survives reused_stderr own
    same "$(cat own)" ""
}

reused_descriptors() {
    echo "the program's data" >own
    survives_unwinding reused_descriptors own
    same "$(cat own)" "the program's data"
}

# The process has no descriptor left for its pipe, but the shell that started it has.
closed_pipe() {
    touch own
    # shellcheck disable=SC2016
    bash -c '"$@"; echo $? >status' shell "$tool" --depth 1 -- "$subject" reused_descriptors own \
        2>&1 | cat >err
    status=$(<status)
    leaked 77 1
}

same_descriptors() {
    "$subject" list_descriptors >plain
    survives_unwinding list_descriptors
    cmp plain out
}

changed_folder() {
    echo "leak:no_such_function" >rules
    run "$tool" --depth 1 --output report --suppressions rules -- "$subject" changed_folder
    same "$status $(cat err)" "23 "
    says "$(summary 77 1)" report
}

# The daemon inherits descriptor 3, so the pipe ends when the daemon does.
daemon_with_file() {
    "$tool" --depth 1 -- "$subject" daemonized 3>&1 2>err | cat
    says "$(summary 77 1)"
}

# Whoever reads stderr must not wait for the daemon, and then the report needs another home.
daemon_with_pipe() {
    mkfifo gate
    # shellcheck disable=SC2016
    run bash -c '{ "$@"; true; } 2>&1 | cat' shell "$tool" --depth 1 -- "$subject" daemonized "$PWD/gate"
    cat gate
    clean
    says "$(summary 77 1)" metro-leaks.*.txt
}

changed_user() {
    cp "$tool" "$shim" "$subject" .
    chmod a+rx "$scratch" . ./*
    run ./metro-leaks --depth 1 -- ./subject changed_user
    leaked 77 1
}

buffered_output() {
    survives buffered_output own
    same "$(cat out), $(cat own)" "to stdout, to a file"
    "$tool" --depth 1 -- "$subject" buffered_output own >both 2>&1 || true
    same "$(head -n 1 both)" "to stdout"
}

small_address_space() {
    ulimit -v 600000
    survives one
}

refused_ptrace() {
    need jq
    run "$tool" --exit-code 0 --json report.json --html page --folded folded --output text -- \
        "$subject" sandboxed ptrace
    refused "FAILED: cannot stop the other threads"
    same "$(query '[.status, .summary, .leaks]')" '["failed",null,null]'
    for file in page folded text; do
        says FAILED "$file"
    done
}

refused_clone() {
    run_subject sandboxed clone
    refused "cannot run a helper process"
}

broken_reporter() {
    cp "$shim" .
    printf '#!/bin/sh\nexit 0\n' >metro-leaks
    chmod +x metro-leaks
    run env LD_PRELOAD="$PWD/libmetro-shim.so" "$subject" one
    refused "FAILED to report"
    says "77 byte(s) are lost in 1 allocation(s)"
}

full_disk() {
    run "$tool" --depth 1 --output /dev/full -- "$subject" one
    same "$status" 125
    says "cannot write /dev/full: No space left"
    says "$(summary 77 1)"
}

check "unreadable pages in blocks" survives unreadable_block
check "unreadable pages in mappings" survives unreadable_mapping
check "a thread that blocks every signal" survives blocked_signals
check "a closed stderr" survives closed_stderr
check "a reused stderr is left alone" reused_stderr
check "every descriptor closed and reused" reused_descriptors
check "every descriptor closed, with stderr a pipe" closed_pipe
check "the program's descriptors keep their numbers" same_descriptors
check "chdir and clearenv" changed_folder
check "a daemon reports to the file that was stderr" daemon_with_file
check "a daemon does not hold its stderr open" daemon_with_pipe
check "a process that has changed its user" changed_user
check "exit while threads allocate, start and end" survives_unwinding exit_amid_threads
check "dlopen and dlclose racing with allocation" survives_unwinding racing_dlopen
check "fork while threads allocate" survives_unwinding fork_amid_threads
check "buffered output is written first, though a thread holds a stream" buffered_output
check "SIGCHLD ignored" survives ignored_children
check "exit on a very small stack" survives_unwinding smallest_stack
check "repeated checks are exact and unnoticed" survives repeated_checks
check "a limit on address space" small_address_space
check "a failed scan says so in every format" refused_ptrace
check "a sandbox that refuses the helper" refused_clone
check "a reporter that does nothing is not a clean result" broken_reporter
check "a report that cannot be written goes to stderr" full_disk
tap_end
