#!/usr/bin/env bash
# metro-prof plan. In made.trace, 20 MiB are live, a cycle is 5 ms of work at a stretch of 1.2, and
# the program allocates 100 MB a second.
# shellcheck source=prof/common.sh
. "${srcdir:?}/tests/prof/common.sh"

synthesize 50000 >made.trace

# near PATH VALUE: within 1%.
near() {
    holds "$1 / ($2) - 1 | fabs < 0.01"
}

fits_the_trace() {
    metro-prof plan --json --utilization 70% made.trace >out
    near .model.mark_cost_ns 4
    near .expected.cycle_us 5030
    near .expected.cycle_length_us '.expected.cycle_us * 1.2 / 0.3'
    # It was held back for about a twentieth of the time.
    near .expected.allocation_rate '1e8 / 0.946'
    holds '.expected | .heap_bytes > .live_bytes + .cycle_bytes' \
        '.worst | .heap_bytes > .live_bytes + 3 * .cycle_bytes' \
        '.worst.cycle_us > .expected.cycle_us and .worst.live_bytes > .expected.live_bytes'
    metro-prof plan --utilization 0.7 made.trace | grep -xF "METRO_CONF=$(jq -r .conf out)"
}

directions_agree() {
    local heap utilization
    heap=$(metro-prof plan --json --utilization 0.9 made.trace | jq '.worst.heap_bytes')
    metro-prof plan --json --heap "$heap" made.trace >out
    holds '.worst.utilization == 0.9 and .expected.utilization > 0.9'
    utilization=$(metro-prof plan --json --heap $((heap - 1)) made.trace | jq .worst.utilization)
    [ "$utilization" = 0.89 ]
}

declared_figures() {
    metro-prof plan --json --utilization 0.5 --max-live '100 MiB' --max-allocation-rate 40m/s \
        --max-cycle-time 0.1s >out
    near .worst.cycle_bytes '40 * 1048576 * 0.1 * 1.25 / 0.5'
    holds '.conf | endswith("max_live:100M,max_allocation_rate:40M/s,max_cycle_time:100000us")'
    metro-prof plan --json --utilization 0.5 --max-live 40M made.trace >out
    near .expected.cycle_us '2 * 5030'
}

# The library refuses a limit that its own model finds too small.
library_accepts_the_line() {
    local live conf
    for live in 2M 300M; do
        conf=$(metro-prof plan --json --utilization 0.8 --max-live $live --max-allocation-rate 1G |
            jq -r .conf)
        METRO_CONF=$conf,pressure:fail ends_with 0 "" subject 1
        [ ! -s err ]
    done
    METRO_CONF=$conf,pressure:fail,heap_limit:400M ends_with 3 "cannot hold" subject 1
}

keeps_other_options() {
    METRO_CONF=trace:real,quantum:250us,heap_limit:4M,prefault:on subject 8
    metro-prof plan --json --utilization 0.1 real >out
    holds '.conf | endswith("quantum:250us,window:2500us,prefault:true")'
}

no_plan() {
    ends_with 1 "even 0.01 needs" metro-prof plan --json --heap 20M made.trace
    holds '.conf == null and (.worst.fits | not)'
    ends_with 1 "no heap_limit" metro-prof plan --utilization 0.99 --max-live 1T \
        --max-allocation-rate 1T
    ends_with 2 "either --utilization or --heap" metro-prof plan made.trace
    ends_with 2 "either --utilization or --heap" metro-prof plan --heap 1G --utilization .5 made.trace
    ends_with 2 "both --max-live and" metro-prof plan --heap 1G --max-live 1M
    ends_with 2 "--utilization must be" metro-prof plan --utilization 70 made.trace
    ends_with 2 "--heap must be" metro-prof plan --heap 1,5G made.trace
    head -c 2000 made.trace >early
    ends_with 2 "no cycle finished" metro-prof plan --heap 1G early
}

tap_case "the model fits a trace of known costs" fits_the_trace
tap_case "--heap is the inverse of --utilization" directions_agree
tap_case "declared figures need no trace, and override one" declared_figures
tap_case "the library accepts the line under pressure:fail" library_accepts_the_line
tap_case "the line keeps the run's other options" keeps_other_options
tap_case "what cannot be planned gets a message" no_plan
tap_end
