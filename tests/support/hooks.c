#include "support/hooks.h"

#include <string.h>

const char *hook_rule_removed;
void (*hook_race_point)(const char *name);

bool hook_is_removed(const char *rule)
{
    return strcmp(rule, hook_rule_removed) == 0;
}
