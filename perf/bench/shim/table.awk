# Turns lines of PROGRAM WAY SECONDS PEAK_KIB into ratios to the plain run, and judges them.
function median(values, key, count,    i, j, sorted) {
    for (i = 1; i <= count; i++) {
        for (j = i; j > 1 && sorted[j - 1] > values[key, i]; j--)
            sorted[j] = sorted[j - 1]
        sorted[j] = values[key, i]
    }
    return (sorted[int((count + 1) / 2)] + sorted[int(count / 2) + 1]) / 2
}

function table(title, values, unit, scale, last_way, means,    p, w, plain, ratio, logs) {
    printf "%-16s%12s", title, "plain"
    for (w = 2; w <= last_way; w++)
        printf "%11s", way[w]
    for (p = 1; p <= program_count; p++) {
        plain = median(values, program[p] " plain", runs[program[p] " plain"])
        printf "\n%-16s%8.2f %-3s", program[p], plain / scale, unit
        for (w = 2; w <= last_way; w++) {
            ratio = median(values, program[p] " " way[w], runs[program[p] " " way[w]]) / plain
            logs[w] += log(ratio)
            printf "%11.2f", ratio
        }
    }
    printf "\n%-28s", "geometric mean"
    for (w = 2; w <= last_way; w++)
        printf "%11.2f", means[way[w]] = exp(logs[w] / program_count)
    printf "\n\n"
}

function judge(what, value, relation, limit,    met) {
    met = relation == "at most" ? value <= limit : value >= limit
    printf "%-36s%6.2f  %s %.2f: %s\n", what, value, relation, limit, met ? "met" : "MISSED"
    missed += !met
}

{
    key = $1 " " $2
    seconds[key, ++runs[key]] = $3 + 0
    peak[key, runs[key]] = $4 + 0
}

END {
    program_count = split(programs, program)
    way_count = split(ways, way)
    table("time", seconds, "s", 1, way_count, time)
    # heaptrack, the last, keeps its data in other processes.
    table("peak memory", peak, "MiB", 1024, way_count - 1, memory)
    judge("all, times as fast as heaptrack", time["heaptrack"] / time["all"], "at least", 1.5)
    judge("sampled, time", time["sampled"], "at most", 1.15)
    judge("all, memory", memory["all"], "at most", 1.5)
    judge("sampled, memory", memory["sampled"], "at most", 1.5)
    printf "%-36s%6.2f  the goal is 1.00\n", "all, time over LeakSanitizer's", time["all"] / time["lsan"]
    exit missed > 0
}
