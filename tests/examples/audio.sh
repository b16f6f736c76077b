#!/usr/bin/env bash
# The audio example's file and its counts. Nothing here depends on how fast the machine is.
# shellcheck source=examples/common.sh
. "${srcdir:?}/tests/examples/common.sh"

audio() {
    example audio "$@"
}

header() {
    audio 0 --seconds 0.1 sound.wav
    # 4,800 samples: 16-bit PCM, one channel, 48,000 a second.
    printf '%b' 'RIFF\xa4\x25\0\0WAVEfmt \x10\0\0\0\x01\0\x01\0\x80\xbb\0\0\0\x77\x01\0' \
        '\x02\0\x10\0data\x80\x25\0\0' | cmp -n 44 - sound.wav
    [ "$(wc -c <sound.wav)" -eq 9644 ]
}

# The drone is a sine of 150 Hz at a quarter of full scale, so a block that is lost or repeated puts
# it out of phase. What is left is the notes, in which damage would be a jump.
sound() {
    METRO_CONF=$1 audio 0 --seconds 0.4 sound.wav
    has out '^[1-9][0-9]* edits'
    od -An -v -j 44 -td2 -w2 --endian=little sound.wav | awk '
        {
            sine = sin(2 * 3.14159265358979 * 150 * (NR - 1) / 48000)
            in_phase += $1 * sine
            rest = $1 - 8192 * sine
            energy += rest * rest
            if ((rest - last) ^ 2 > jump ^ 2) jump = rest - last
            last = rest
        }
        END {
            drone = 2 * in_phase / NR
            notes = sqrt(energy / NR)
            print NR, "samples; drone", drone, "notes", notes, "largest jump", jump
            exit !(NR == 19200 && (drone - 8192) ^ 2 < 40 ^ 2 && notes > 500 && jump ^ 2 < 3000 ^ 2)
        }'
}

counts_no_miss_with_time_to_spare() {
    audio 0 --seconds 0.04 --buffers 1000000 sound.wav
    has out '^(no allocation|allocating) +30 +0 ' 2
}

counts_every_late_callback() {
    audio 0 --seconds 0.04 --stall-every 1 sound.wav
    has out '^(no allocation|allocating) +30 +30 ' 2
}

traces_its_deadlines() {
    [ -x "$examples/../perf/prof/metro-prof" ] || tap_skip "metro-prof is not built"
    METRO_CONF=trace:trace counts_every_late_callback
    "$examples/../perf/prof/metro-prof" report trace >findings
    has findings '"(no allocation|allocating)": 30 of 30 missed' 2
}

# Whether the editor fills the heap in time is up to the machine. Either way the file is whole.
survives_a_heap_that_is_too_small() {
    local status=0
    METRO_CONF=heap_limit:1M,realtime_reserve:16K "$examples/audio" --seconds 0.1 --edits 100000 \
        sound.wav >out 2>err || status=$?
    [ "$status" -le 1 ]
    has err '^audio: out of memory: [0-9]+ blocks are silent' "$status"
    [ "$(wc -c <sound.wav)" -eq 9644 ]
}

bad_arguments() {
    local option
    for option in --seconds=0 --seconds=nan --seconds=1s --edits=1.5 --buffers=0 --what; do
        audio 2 "$option" sound.wav
        has err "${option%=*}"
    done
    audio 2
    [ ! -e sound.wav ]
    audio 1 absent/sound.wav
    has err 'absent/sound.wav: No such file'
    audio 1 --seconds 0.01 /dev/full
    has err 'cannot write the file: No space'
}

check "writes a WAV header that matches the data" header
check "plays the drone and the notes without a gap" sound ""
check "the same under stress:true,check:true" sound stress:true,check:true
check "counts no miss with time to spare" counts_no_miss_with_time_to_spare
check "counts every late callback" counts_every_late_callback
check "gives its deadlines to the profiler" traces_its_deadlines
check "survives a heap that is too small" survives_a_heap_that_is_too_small
check "bad arguments" bad_arguments
tap_end
