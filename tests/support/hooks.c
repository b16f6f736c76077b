#include "support/hooks.h"

#include "support/tap.h"

#include <stdio.h>
#include <string.h>

const char *hook_rule_removed;
void (*hook_race_point)(const char *name);

bool hook_is_removed(const char *rule)
{
    return strcmp(rule, hook_rule_removed) == 0;
}

void hook_case_needs(const char *name, void (*body)(void), const char *rule)
{
    char longer_name[256];
    snprintf(longer_name, sizeof longer_name, "%s: fails without %s", name, rule);
    tap_case(name, body);
    hook_rule_removed = rule;
    tap_case_fails(longer_name, body);
    hook_rule_removed = NULL;
}
