# Reads the cases, the targets and the results, for the programs that report on them.

function columns(into) {
    return split($0, into, / *[|] */)
}

BEGIN {
    manager_count = split("metro boehm incremental jemalloc mimalloc glibc noise", managers, " ")
    split("Metro|Boehm|Boehm, incremental|jemalloc|mimalloc|glibc|noise", labels, "|")
}

/^#/ || !NF { next }

part == "cases" {
    columns(column)
    cases[++case_count] = column[1]
    kind[column[1]] = column[2]
    heap[column[1]] = column[3]
    title[column[1]] = column[5]
}

part == "targets" {
    for (i = columns(column); i > 0; i--)
        target[target_count + 1, i] = column[i]
    target_count++
    has_own_targets[column[2]] = 1
}

part == "results" {
    key = substr($1, 6) SUBSEP substr($2, 7) SUBSEP substr($3, 9)
    for (i = 4; i <= NF; i++) {
        split($i, pair, "=")
        if (pair[1] != "tail")
            record(key SUBSEP pair[1], pair[2])
        else
            for (point = tail_points = split(pair[2], points, ","); point > 0; point--)
                record(key SUBSEP "tail" point, points[point])
    }
}

# Keeps each figure's values in order.
function record(key, value,    i) {
    for (i = ++count[key]; i > 1 && values[key, i - 1] > value + 0; i--)
        values[key, i] = values[key, i - 1]
    values[key, i] = value + 0
}

function has(name, cores, manager, figure) {
    return (name, cores, manager, figure) in count
}

function median(name, cores, manager, figure,    key) {
    key = name SUBSEP cores SUBSEP manager SUBSEP figure
    return (values[key, int((count[key] + 1) / 2)] + values[key, int(count[key] / 2) + 1]) / 2
}

function least(name, cores, manager, figure) {
    return values[name, cores, manager, figure, 1]
}

function most(name, cores, manager, figure) {
    return values[name, cores, manager, figure, count[name, cores, manager, figure]]
}

function ratio(name, cores, peer, figure) {
    return median(name, cores, "metro", figure) / median(name, cores, peer, figure)
}

function main_figure(name) {
    return kind[name] == "latency" ? "p99.9" : "seconds"
}

function rounded(value) {
    return sprintf(value >= 100 ? "%.0f" : value >= 10 ? "%.1f" : value >= 0.1 ? "%.2f" : "%.2g", value)
}

# `value` is in the unit of `figure`.
function amount(value, figure) {
    if (figure == "seconds" || figure == "cpu")
        return rounded(value) " s"
    if (figure == "resident")
        return sprintf("%.0f MiB", value)
    return value < 1000 ? sprintf("%.0f us", value) : rounded(value / 1000) " ms"
}

function typical(name, cores, manager, figure) {
    return amount(median(name, cores, manager, figure), figure)
}

# Half the range as a share of the median. A latency's is too lopsided for that.
function spread(name, cores, manager, figure,    low, high) {
    if (count[name, cores, manager, figure] < 2)
        return ""
    low = least(name, cores, manager, figure)
    high = most(name, cores, manager, figure)
    if (figure != "seconds")
        return "(" amount(low, figure) " to " amount(high, figure) ")"
    return sprintf("±%.0f%%", 50 * (high - low) / median(name, cores, manager, figure))
}

function applies(t, name, cores) {
    if (target[t, 3] != cores || !has(name, cores, "metro", target[t, 4]) ||
        (target[t, 5] != "" && !has(name, cores, target[t, 5], target[t, 4])))
        return 0
    return target[t, 2] == name ||
           (target[t, 2] == "others" && !(name in has_own_targets) && kind[name] != "space")
}

function measured(t, name, cores) {
    if (target[t, 5] == "")
        return median(name, cores, "metro", target[t, 4])
    return ratio(name, cores, target[t, 5], target[t, 4])
}

function is_met(t, name, cores,    limit) {
    split(target[t, 6], limit, " ")
    if (limit[1] == "<=")
        return measured(t, name, cores) <= limit[2] + 0
    return measured(t, name, cores) >= limit[2] + 0
}

function on_cores(cores) {
    return cores == 1 ? "one core" : "two cores"
}
