#include "support/cache_sample.h"

void make_cache_sample(void)
{
    for (unsigned i = 0; i < SAMPLE_FILES; i++)
        write_file(str("tree/%u.txt", i), random_text(SAMPLE_FILE_SIZE, i), SAMPLE_FILE_SIZE);
    shell("cd tree && zip -q -1 ../a.zip *");
}

void assert_reads_afresh(const char *folder)
{
    shell("for f in %s/*; do dd if=$f iflag=nocache count=0 status=none; done", folder);
    assert_same_tree("tree", folder, COMPARE_CONTENT);
}
