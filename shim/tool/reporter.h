/* metro-leaks as the shim runs it: findings in, reports out. */
#ifndef MTR_TOOL_REPORTER_H
#define MTR_TOOL_REPORTER_H

/* Returns one of MTR_REPORTED_*. */
int mtr_report_findings(void);

#endif
