# Prints the results for a terminal, and fails if a target that must hold does not.

function print_manager(name, cores, m,    manager, figure, line) {
    manager = managers[m]
    figure = main_figure(name)
    if (manager == "noise" && kind[name] == "pauses")
        line = sprintf("%74s", "")
    else
        line = sprintf("%9s %-22s", typical(name, cores, manager, figure),
                       spread(name, cores, manager, figure))
    if (manager != "noise")
        line = line sprintf(" Metro/this %-7s CPU %7s %8s",
                            has(name, cores, "metro", figure) ? rounded(ratio(name, cores, manager, figure)) : "",
                            typical(name, cores, manager, "cpu"),
                            typical(name, cores, manager, "resident"))
    if (has(name, cores, manager, "longest"))
        line = line "  longest " typical(name, cores, manager, "longest")
    printf "  %-18s %s\n", labels[m], line
}

function print_case(name, cores,    m, t, met, lines) {
    for (t = 1; t <= target_count; t++) {
        if (!applies(t, name, cores))
            continue
        met = is_met(t, name, cores)
        misses += !met && target[t, 1] == "must"
        lines = lines sprintf("  %-12s %s: %.3g, to be %s\n",
                              target[t, 1] == "must" ? (met ? "met:" : "MISSED:") \
                                                     : (met ? "goal met:" : "goal missed:"),
                              target[t, 7], measured(t, name, cores), target[t, 6])
    }
    if (lines == "" && !has(name, cores, "metro", "seconds"))
        return
    print title[name] ", " on_cores(cores)
    for (m = 1; m <= manager_count; m++)
        if (has(name, cores, managers[m], "seconds"))
            print_manager(name, cores, m)
    printf "%s", lines
}

END {
    for (c = 1; c <= case_count; c++)
        for (cores = 2; cores >= 1; cores--)
            print_case(cases[c], cores)
    exit misses > 0
}
