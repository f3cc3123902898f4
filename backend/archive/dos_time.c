#include "archive/dos_time.h"

#define TICKS_PER_SECOND 10000000
#define SECONDS_1601_TO_1970 INT64_C(11644473600)
#define DAYS_1970_TO_1980 3652

struct timespec dos_time(uint32_t stamp)
{
    static const uint16_t days_before[16] = {0,   0,   31,  59,  90,  120, 151, 181,
                                             212, 243, 273, 304, 334, 365, 396, 424};
    int64_t years = stamp >> 25, month = stamp >> 21 & 15, day = stamp >> 16 & 31;
    int64_t past_february = years + (month > 2); /* 1980 was a leap year, and 2100 is none */
    int64_t leap_days = (past_february + 3) / 4 - (past_february > 2100 - 1980);
    int64_t days =
        DAYS_1970_TO_1980 + years * 365 + leap_days + days_before[month] + (day ? day - 1 : 0);
    int64_t minutes = (days * 24 + (stamp >> 11 & 31)) * 60 + (stamp >> 5 & 63);
    return (struct timespec){.tv_sec = minutes * 60 + (int64_t)(stamp & 31) * 2};
}

struct timespec windows_time(uint64_t ticks)
{
    return (struct timespec){.tv_sec = (int64_t)(ticks / TICKS_PER_SECOND) - SECONDS_1601_TO_1970,
                             .tv_nsec = (long)(ticks % TICKS_PER_SECOND) * 100};
}
