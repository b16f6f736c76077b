#!/usr/bin/env bash
# What the report says, and where it goes.
# shellcheck source=shim/common.sh
. "${srcdir:?}/tests/shim/common.sh"

# as_json SCENARIO [OPTION...]
as_json() {
    need jq
    run "$tool" --json report.json "${@:2}" -- "$subject" "$1"
}

functions='[.stack[].function] | join(" ")'

statuses() {
    run_subject clean 7
    same "$status $(cat err)" "7 "
    run_subject one 7
    leaked 77 1
    run "$tool" --depth 1 --exit-code 42 -- "$subject" one 7
    same "$status" 42
    run "$tool" --depth 1 --exit-code 0 -- "$subject" one 7
    same "$status" 7
    says "$(summary 77 1)"
}

groups() {
    run_subject groups
    leaked 3700 7
    same "$(grep 'leak of' err)" "Direct leak of 400 byte(s) in 1 object(s) allocated from:
Direct leak of 300 byte(s) in 3 object(s) allocated from:
Indirect leak of 3000 byte(s) in 3 object(s) allocated from:"
}

cycles() {
    as_json cycles --depth 1
    leaked $((16 + 3 * (32 + 48 + 64 + 2000))) 13
    same "$(query '.summary | [.direct_bytes, .direct_allocations]')" "[112,3]"
}

long_list() {
    as_json long_list --depth 1
    leaked 4800000 300000
    same "$(query .summary.direct_allocations)" 1
}

inlined() {
    local name expected=
    as_json inlined
    for name in inner_inline outer_inline inlined; do
        expected+="$name shapes.c:$(grep -n "line of $name " "$programs/shapes.c" | cut -d: -f1) "
    done
    same "$(query '[.leaks[0].stack[1:4][] | "\(.function) \(.file | sub(".*/"; "")):\(.line) "] |
        add')" "$expected"
    same "$(query '[.leaks[0].stack[1:5][] | .inlined]')" "[true,true,false,false]"
    same "$(query '.leaks[0].stack[-1].function')" _start
}

# Each stack spells out a number, which must be the size of its blocks.
paths() {
    run "$tool" --folded folded --output /dev/null -- "$subject" paths
    same "$(awk -F '[; ]' '{
        path = 0; unit = 1
        for (i = 1; i < NF; i++)
            if ($i ~ /^step[0-3]$/) { path += unit * substr($i, 5); unit *= 4 }
        right += $1 == "_start" && unit == 1024 && $NF == 4 * (path + 1)
    } END { print right, NR }' folded)" "1024 1024"
}

through_signal() {
    as_json in_handler
    query ".leaks[0] | $functions" >stack
    grep -E '^malloc lose lose_on_signal .* in_handler main ' stack
}

depth() {
    local frames='[.leaks[0].stack[] | select(.inlined | not)] | length - 1'
    as_json deep
    same "$(query "$frames")" 64
    as_json deep --depth 256
    same "$(query "$frames")" 256
}

sampled() {
    as_json many --stacks sampled
    leaked 2050000 10000
    same "$(query '.leaks | group_by(.stack[1].function) |
        map([.[0].stack[1].function, (map(.allocations) | add)])')" \
        '[["lose",5000],["make_single",5000]]'
    local unwound
    unwound=$(query '[.leaks[] | select(.stack[-1].function == "_start") | .allocations] | add')
    ((unwound >= 40 && unwound <= 1000)) || fail "$unwound were unwound"
    says "not sampled"
}

unloaded() {
    cp "$PLUGIN" "$OTHER_PLUGIN" .
    PLUGIN=./first-plugin.so OTHER_PLUGIN=./other-plugin.so as_json unloaded --depth 3
    leaked 600 4
    same "$(query ".leaks[] | \"\(.bytes) \($functions)\"")" \
        "400 malloc other_worker plugin_allocate lose_in_plugin
200 malloc first_worker plugin_allocate lose_in_plugin"
}

replaced_library() {
    cp "$PLUGIN" "$OTHER_PLUGIN" .
    PLUGIN=$PWD/first-plugin.so run_subject replaced other-plugin.so
    leaked 100 1
    says "first-plugin.so has changed"
    never_says other_worker
}

stripped() {
    need jq
    objcopy --strip-all "$subject" bare
    run "$tool" --depth 1 --json report.json -- ./bare one
    local offset
    offset=$(query '.leaks[0].stack[1].offset')
    grep -E "^    #1 0x[0-9a-f]+ \(.*/bare\+$offset\)$" err
    same "$(addr2line -f -e "$subject" "$offset" | head -n 1)" lose
}

debug_link() {
    objcopy --only-keep-debug "$subject" bare.debug
    objcopy --strip-all --add-gnu-debuglink=bare.debug "$subject" bare
    run "$tool" --depth 1 -- ./bare one
    grep -E ' in lose .*subject\.c:[0-9]+$' err
}

debug_folder() {
    local id
    id=$(readelf -n "$subject" | awk '/Build ID/ { print $3 }')
    mkdir -p "debug/.build-id/${id:0:2}"
    objcopy --only-keep-debug "$subject" "debug/.build-id/${id:0:2}/${id:2}.debug"
    objcopy --strip-all "$subject" bare
    run "$tool" --depth 1 --debug-dir debug -- ./bare one
    grep -E ' in lose .*subject\.c:[0-9]+$' err
}

# built_with COMPILER FLAG...
built_with() {
    need "$1"
    "$@" -g -O2 "$programs/lsan_calls.c" -o program
    run "$tool" --depth 2 -- ./program
    grep -E '#1 .* in lose_pair .*lsan_calls\.c:[0-9]+$' err
    grep -E '#2 .* in main .*lsan_calls\.c:[0-9]+$' err
}

children() {
    run_subject family
    same "$(cat out)" "23 23"
    same "$(grep SUMMARY err)" "$(summary 11 1 && summary 77 1 && summary 33 1)"
    run "$tool" --depth 1 --children no -- "$subject" family
    same "$(cat out)" "0 0"
    same "$(grep SUMMARY err)" "$(summary 33 1)"
    run "$tool" --depth 1 --children no -- env "$subject" family
    same "$status $(grep SUMMARY err)" "23 $(summary 33 1)"
}

file_each() {
    run "$tool" --depth 1 --output 'a, 100%% "b" %41.%p' -- "$subject" family
    same "$status $(cat err)" "23 "
    local file count=0
    for file in 'a, 100% "b" %41.'*; do
        says "==${file##*.}==ERROR" "$file"
        count=$((count + 1))
    done
    same "$count" 3
}

shared_file() {
    need jq
    echo stale >report
    run env LD_PRELOAD="$shim" METRO_LEAKS="depth=1,output=report,json=report.json" "$subject" family
    same "$(grep -c -e SUMMARY -e stale report)" 3
    same "$(query .summary.bytes) $(jq -s -c 'map(.summary.bytes) | sort' report.json.*)" "33 [11,77]"
}

# All that does not depend on the machine or the compiler.
json_sample() {
    local stable='[([paths | map(numbers = 0) | join(".")] | unique), .format, .version, .status,
        .summary, .suppressed, [.leaks[] | .kind, .bytes, .allocations, (.stack[].function)]]'
    echo leak:make_single >rules
    as_json groups --depth 1 --suppressions rules
    same "$(query "$stable")" "$(query "$stable" "$samples/report-v1.json")"
}

clean_json() {
    as_json clean
    clean
    same "$(query '[.status, .summary.bytes, .leaks]')" '["clean",0,[]]'
}

odd_names() {
    need jq
    local name=$'<b>&"x";\n\xff\xc3\xa9' shown=$'<b>&"x";??\xc3\xa9'
    objcopy --strip-all "$subject" "$name"
    run "$tool" --depth 1 --json report.json --html page --folded folded --gen-suppressions rules \
        -- "./$name" one
    leaked 77 1
    same "$(query .program)" "./$shown"
    never_says "<b>" page
    says "&#60;b&#62;&#38;&#34;x&#34;" page
    says "77 byte(s) leaked in 1 allocation(s)" page
    grep -x '<b>&"x":[^;]*+0x[0-9a-f]*;malloc 77' folded
    run "$tool" --depth 1 --suppressions rules -- "./$name" one
    clean
}

check "silent when clean; 23 or the chosen status on a leak" statuses
check "direct and indirect leaks by stack, the largest first" groups
check "one leader for each lost cycle" cycles
check "a long lost list has one leader" long_list
check "inlined frames, with files and lines" inlined
check "a thousand stacks without frame pointers are each right" paths
check "a stack through a signal handler" through_signal
check "deep stacks are cut at the chosen depth" depth
check "sampled stacks find every block and its caller" sampled
check "libraries since unloaded, that shared an address" unloaded
check "a library that was replaced gives no wrong names" replaced_library
check "a stripped program gives module and offset" stripped
check "a debug file by link" debug_link
check "a debug file by build id" debug_folder
check "a program from clang" built_with clang
check "a program at a fixed address" built_with gcc -no-pie
check "children report for themselves, unless turned off" children
check "%p gives each process a file" file_each
check "without %p, no process overwrites another" shared_file
check "JSON matches the sample of version 1" json_sample
check "JSON is written for a clean run" clean_json
check "odd names stay text in every format" odd_names
tap_end
