/* metro-prof: records, reports and plans Metro's pauses. */
#include "prof/commands.h"

#include <string.h>

static const char usage[] =
    "usage: metro-prof COMMAND [OPTION...]\n"
    "Shows every pause of a program that uses Metro, and finds options that hold.\n"
    "\n"
    "  run [-o FILE] -- PROGRAM ARGS   trace a program, and print a summary\n"
    "  report FILE                     pauses, utilization, causes, space and advice\n"
    "  export FILE                     Chrome trace JSON, for Perfetto\n"
    "  plan --utilization U FILE       the heap that a utilization needs\n"
    "  plan --heap SIZE FILE           the utilization that a heap allows\n"
    "  noise                           what this machine takes from a spinning thread\n"
    "\n"
    "metro-prof COMMAND --help lists a command's options, and metro-prof(1) has more.\n"
    "Exit status: 0; 1 if a limit is missed or no plan holds; 2 for any other trouble.\n";

static const struct {
    const char *name;
    int (*run)(int argc, char **argv);
} commands[] = {
    {"run", run_command},   {"report", report_command}, {"export", export_command},
    {"plan", plan_command}, {"noise", noise_command},
};

static int dispatch(int argc, char **argv)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (strcmp(argv[0], commands[i].name) == 0)
            return commands[i].run(argc, argv);
    if (strcmp(argv[0], "--version") == 0)
        puts("metro-prof " PACKAGE_VERSION);
    else if (strcmp(argv[0], "--help") == 0 || strcmp(argv[0], "-h") == 0)
        fputs(usage, stdout);
    else
        return complain("there is no command \"%s\"; see metro-prof --help", argv[0]);
    return STATUS_OK;
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        fputs(usage, stderr);
        return STATUS_ERROR;
    }
    const int status = dispatch(argc - 1, argv + 1);
    return close_output(stdout, "the output") == STATUS_OK ? status : STATUS_ERROR;
}
