/* The commands. Each takes its own name as argv[0], and returns the exit status. */
#ifndef PROF_COMMANDS_H
#define PROF_COMMANDS_H

#include "base/conf.h"
#include "prof/common.h"

#include <getopt.h>

int run_command(int argc, char **argv);
int report_command(int argc, char **argv);
int export_command(int argc, char **argv);
int plan_command(int argc, char **argv);
int noise_command(int argc, char **argv);

/* getopt_long, which ends the program for a bad option, or after printing `help` for 'h'. `shorts`
 * starts with ':', after any '+'. */
int next_option(int argc, char **argv, const char *shorts, const struct option *longs,
                const char *help);

/* Each takes a value as METRO_CONF does, or ends the program with a message that names the flag. */
uint64_t time_argument(const char *flag, const char *text);
uint64_t size_argument(const char *flag, const char *text);
uint64_t rate_argument(const char *flag, const char *text);
double share_argument(const char *flag, const char *text, double least, double most);

#endif
