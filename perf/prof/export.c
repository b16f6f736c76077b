/* metro-prof export. */
#include "prof/chrome.h"
#include "prof/commands.h"
#include "prof/recording.h"

static const char help[] = "usage: metro-prof export [-o OUT] FILE\n"
                           "Converts a trace to Chrome trace JSON, which Perfetto opens.\n"
                           "\n"
                           "  -o, --output OUT  write it there, and not to standard output\n";

int export_command(int argc, char **argv)
{
    static const struct option longs[] = {
        {"output", required_argument, NULL, 'o'}, {"help", no_argument, NULL, 'h'}, {0}};
    const char *output = "-";
    while (next_option(argc, argv, ":ho:", longs, help) != -1)
        output = optarg;
    if (argc - optind != 1)
        return complain("export takes one trace file");
    mtr_reader reader;
    if (!trace_open(&reader, argv[optind]))
        return STATUS_ERROR;
    FILE *const out = open_output(output);
    if (out)
        print_chrome_trace(out, &reader);
    const bool is_written = out && (out == stdout || close_output(out, output) == STATUS_OK);
    return trace_close(&reader, argv[optind]) && is_written ? STATUS_OK : STATUS_ERROR;
}
