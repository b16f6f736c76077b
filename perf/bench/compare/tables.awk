# Prints Markdown: with `write`, the figures, the targets, or the README's headlines.

function cell(name, cores, manager, figure,    text) {
    if (!has(name, cores, manager, figure) || (manager == "noise" && figure == "seconds"))
        return ""
    text = typical(name, cores, manager, figure)
    if (manager != "noise" && manager != "metro" && ratio(name, cores, manager, figure) > 1)
        text = "**" text "**"
    text = text " " spread(name, cores, manager, figure)
    if (manager != "noise" && figure != "longest")
        text = text "<br>" typical(name, cores, manager, "cpu") ", " \
               typical(name, cores, manager, "resident")
    return text
}

function print_row(heading, name, cores, figure,    m, row) {
    for (m = 1; m <= manager_count; m++)
        row = row " " cell(name, cores, managers[m], figure) " |"
    print "| " heading " | " cores " |" row
}

function print_figures(    c, name, cores, m, row, rule) {
    for (m = 1; m <= manager_count; m++) {
        row = row " " labels[m] " |"
        rule = rule "---|"
    }
    print "| work, and heap | cores |" row "\n|---|---|" rule
    for (c = 1; c <= case_count; c++) {
        name = cases[c]
        for (cores = 2; cores >= 1 && has(name, cores, "metro", "seconds"); cores--)
            print_row(cores == 2 ? title[name] ", " heap[name] " MiB" : "", name, cores, main_figure(name))
        for (cores = 2; cores >= 1 && has(name, cores, "metro", "longest"); cores--)
            print_row(cores == 2 ? "its longest" : "", name, cores, "longest")
    }
}

function verdict(t, name, cores,    limit) {
    limit = target[t, 6]
    sub(/<=/, "≤", limit)
    sub(/>=/, "≥", limit)
    return limit ": " (is_met(t, name, cores) ? "met" : "**missed**")
}

# Targets of one measure share a row, and a row has a column for each level.
function print_targets_of(name, cores,    t, row, rows, text, verdicts, r) {
    for (t = 1; t <= target_count; t++) {
        if (!applies(t, name, cores))
            continue
        if (!(target[t, 7] in row))
            row[target[t, 7]] = ++rows
        r = row[target[t, 7]]
        text[r] = target[t, 7] " | " sprintf("%.3g", measured(t, name, cores))
        verdicts[r, target[t, 1]] = verdict(t, name, cores)
    }
    for (r = 1; r <= rows; r++)
        print "| " (r == 1 ? title[name] ", " on_cores(cores) : "") " | " text[r] " | " \
              verdicts[r, "must"] " | " verdicts[r, "goal"] " |"
}

function print_targets(    c, cores) {
    print "| work | Metro's figure | measured | must hold | goal |\n|---|---|---|---|---|"
    for (c = 1; c <= case_count; c++)
        for (cores = 2; cores >= 1; cores--)
            print_targets_of(cases[c], cores)
}

function headline(name, cores, manager) {
    if (!has(name, cores, manager, main_figure(name)))
        return ""
    return typical(name, cores, manager, main_figure(name))
}

function print_headlines(    names, n, cores, name) {
    print "| | Metro | Boehm | jemalloc | mimalloc | noise |\n|---|---|---|---|---|---|"
    split("server trees", names, " ")
    for (n = 1; n <= 2; n++)
        for (cores = 2; cores >= 1; cores--)
            print "| " title[name = names[n]] ", " on_cores(cores) " | " headline(name, cores, "metro") \
                  " | " headline(name, cores, "boehm") " | " headline(name, cores, "jemalloc") " | " \
                  headline(name, cores, "mimalloc") " | " headline(name, cores, "noise") " |"
}

END {
    if (write == "figures")
        print_figures()
    else if (write == "targets")
        print_targets()
    else
        print_headlines()
}
