#include "rule_switch.h"

#include <string.h>

#define PREFIX "RULE_OFF="

/* It is called in the shim's helper process. */
__attribute__((visibility("default"))) void (*test_at_race_point)(const char *name);

static char rule_off[64];

/* Before the shim's own constructor, and so before getenv works. */
__attribute__((constructor(101))) static void read_rule(int count, char **arguments,
                                                        char **variables)
{
    (void)count, (void)arguments;
    for (; *variables; variables++)
        if (strncmp(*variables, PREFIX, strlen(PREFIX)) == 0)
            strncat(rule_off, *variables + strlen(PREFIX), sizeof rule_off - strlen(rule_off) - 1);
}

bool test_rule_holds(const char *name)
{
    return strcmp(name, rule_off) != 0;
}

void test_race_point(const char *name)
{
    if (test_at_race_point)
        test_at_race_point(name);
}
