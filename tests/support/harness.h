/* All the generic test support.
 *
 *     static void a_tar_mounts(void **state)
 *     {
 *         write_text("tree/a.txt", "hello");
 *         shell("tar cf a.tar -C tree .");
 *         struct mounted *mount = mount_larder("a.tar", "mnt", "--cache-size", "8M");
 *         assert_same_tree("tree", "mnt", COMPARE_ALL);
 *         assert_int_equal(counter(mount, "scans"), 1);
 *         unmount(mount);
 *     }
 *     ...
 *     const struct CMUnitTest tests[] = {TEST(a_tar_mounts)};
 *
 * A helper that fails, fails the test, which only the test's own thread may do. */
#pragma once

#include "support/await.h"
#include "support/check.h"
#include "support/compare.h"
#include "support/files.h"
#include "support/mounted.h"
#include "support/random.h"
#include "support/run.h"
#include "support/scratch.h"
