#include "wav.h"

#define SAMPLE_BYTES 2
#define FORMAT_BYTES 16
#define HEADER_BYTES 44
#define PCM 1
#define CHANNELS 1

static void put_little_endian(FILE *file, uint32_t number, unsigned bytes)
{
    for (unsigned i = 0; i < bytes; i++)
        putc((int)(number >> 8 * i & 0xff), file);
}

void wav_write_header(FILE *file, uint32_t sample_rate, uint32_t samples)
{
    fputs("RIFF", file);
    put_little_endian(file, HEADER_BYTES - 8 + samples * SAMPLE_BYTES, 4);
    fputs("WAVEfmt ", file);
    put_little_endian(file, FORMAT_BYTES, 4);
    put_little_endian(file, PCM, 2);
    put_little_endian(file, CHANNELS, 2);
    put_little_endian(file, sample_rate, 4);
    put_little_endian(file, sample_rate * SAMPLE_BYTES, 4);
    put_little_endian(file, SAMPLE_BYTES, 2);
    put_little_endian(file, 8 * SAMPLE_BYTES, 2);
    fputs("data", file);
    put_little_endian(file, samples * SAMPLE_BYTES, 4);
}

void wav_write_samples(FILE *file, const int16_t *samples, size_t count)
{
    for (size_t i = 0; i < count; i++)
        put_little_endian(file, (uint16_t)samples[i], SAMPLE_BYTES);
}
