#include "support/s3.h"

#include "base/text.h"
#include "support/harness.h"

#define SYSTEM_PYTHON "/usr/bin/python3"

void s3_use(const char *endpoint, bool keys)
{
    for (char **at = environ; *at;) {
        bool ours = text_starts_with(*at, "AWS_");
        if (ours)
            unsetenv(str("%.*s", (int)strcspn(*at, "="), *at));
        at = ours ? environ : at + 1;
    }
    setenv("AWS_ENDPOINT_URL", endpoint, 1);
    if (keys) {
        setenv("AWS_ACCESS_KEY_ID", S3_KEY_ID, 1);
        setenv("AWS_SECRET_ACCESS_KEY", S3_SECRET, 1);
    }
}

static size_t progress_of(struct job *job)
{
    if (!job_running(job))
        fail_msg("Swift has ended: %s", job_so_far(job).err);
    return job_so_far(job).out_length;
}

const char *s3_start(const char *folder)
{
    if (run(SYSTEM_PYTHON, "-c", "import swift").code != 0)
        cannot_run("Swift is not installed");
    struct job *job =
        job_start(ARGS(SYSTEM_PYTHON, "-I", str("%s/support/s3.py", TESTS_DIR),
                       scratch_path(folder), scratch_path("swift"), S3_KEY_ID, S3_SECRET),
                  NULL);
    for (size_t seen = 0; !strchr(job_so_far(job).out, '\n');
         seen = strspn(job_so_far(job).out, "."))
        await(progress_of(job) > seen);
    char *url = strstr(job_so_far(job).out, "http://");
    url[strcspn(url, "\n")] = '\0';
    s3_use(url, true);
    return url;
}
