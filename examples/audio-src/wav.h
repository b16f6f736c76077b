/* A WAV file of 16-bit mono samples. The header comes first and is final, so a pipe will do. */
#ifndef AUDIO_WAV_H
#define AUDIO_WAV_H

#include <stdint.h>
#include <stdio.h>

/* Failure shows in ferror. */
void wav_write_header(FILE *file, uint32_t sample_rate, uint32_t samples);
void wav_write_samples(FILE *file, const int16_t *samples, size_t count);

#endif
