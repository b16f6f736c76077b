/* Lists the lost blocks and the pointers between them, for the reporter. */
#ifndef MTR_SHIM_LOST_H
#define MTR_SHIM_LOST_H

#include "heap/blocks.h"
#include "scan/scan.h"

typedef bool mtr_block_test(const mtr_block *block);

/* Adds a block, after those at lower addresses. False if memory ran out. */
bool mtr_lost_add(mtr_scan *scan, const mtr_block *block, bool is_new, mtr_block_test *is_lost);

#endif
