# Prints an SVG of the request loop's latency by percentile, on two cores and on one. Each point is
# the median of the runs. Both axes are logarithmic.

BEGIN {
    WIDTH = 860; HEIGHT = 370
    LEFT = 70; TOP = 84; PANEL_WIDTH = 355; PANEL_HEIGHT = 245; GAP = 50
    DECADES = split("1 us|10 us|100 us|1 ms|10 ms|100 ms|1 s", decade_labels, "|") - 1
    NINES = split("90%|99%|99.9%|99.99%|99.999%", nine_labels, "|")
    split("#0072b2 #d55e00 #e69f00 #009e73 #cc79a7 #56b4e9 #555555", colours, " ")
}

function y_of(us,    decade) {
    decade = us < 1 ? 0 : log(us) / log(10)
    return TOP + PANEL_HEIGHT * (1 - (decade > DECADES ? DECADES : decade) / DECADES)
}

function text(x, y, anchor, words, more) {
    printf "<text x=\"%.0f\" y=\"%.0f\" text-anchor=\"%s\"%s>%s</text>\n", x, y, anchor, more, words
}

function grid_line(path) {
    printf "<path d=\"%s\" stroke=\"#e4e4e4\"/>\n", path
}

function stroke(m, path) {
    printf "<path d=\"%s\" fill=\"none\" stroke=\"%s\" stroke-width=\"%s\"%s/>\n", path, colours[m],
           m == 1 ? 3 : 1.5, managers[m] == "noise" ? " stroke-dasharray=\"4 3\"" : ""
}

function draw_panel(left, cores, heading,    i, x, m, path) {
    text(left + PANEL_WIDTH / 2, TOP - 10, "middle", heading, " font-weight=\"bold\"")
    for (i = 0; i <= DECADES; i++) {
        grid_line(sprintf("M%d %.0fh%d", left, y_of(10 ^ i), PANEL_WIDTH))
        if (left == LEFT)
            text(left - 8, y_of(10 ^ i) + 4, "end", decade_labels[i + 1])
    }
    for (i = 1; i <= NINES; i++) {
        x = left + PANEL_WIDTH * i / NINES
        grid_line(sprintf("M%.0f %dv%d", x, TOP, PANEL_HEIGHT))
        text(x, TOP + PANEL_HEIGHT + 18, "middle", nine_labels[i])
    }
    for (m = manager_count; m >= 1; m--) {
        path = ""
        for (i = 1; has("server", cores, managers[m], "tail" i); i++)
            path = path sprintf("%s%.0f %.0f", i == 1 ? "M" : "L", left + PANEL_WIDTH * i / tail_points,
                                y_of(median("server", cores, managers[m], "tail" i)))
        if (path != "")
            stroke(m, path)
    }
}

END {
    printf "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 %d %d\"", WIDTH, HEIGHT
    print " font-family=\"sans-serif\" font-size=\"12\" fill=\"#222\">"
    print "<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>"
    text(LEFT, 22, "start", "Request latency by percentile: 200 MB live, 100,000 requests a second",
         " font-size=\"15\"")
    x = LEFT
    for (m = 1; m <= manager_count; m++) {
        stroke(m, "M" x " 42h22")
        text(x + 28, 46, "start", labels[m])
        x += 48 + 7 * length(labels[m])
    }
    draw_panel(LEFT, 2, "two cores (schedule: concurrent)")
    draw_panel(LEFT + PANEL_WIDTH + GAP, 1, "one core (schedule: time)")
    print "</svg>"
}
