#include "cli/capture.h"

#include "base/io.h"

#include <fcntl.h>
#include <sys/mman.h>

void capture_begin(struct capture *capture)
{
    capture->usual_out = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
    capture->usual_err = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    bool kept = capture->usual_out >= 0 && capture->usual_err >= 0;
    capture->file = kept ? memfd_create("output", MFD_CLOEXEC) : -1;
    if (capture->file >= 0) {
        dup2(capture->file, STDOUT_FILENO);
        dup2(capture->file, STDERR_FILENO);
    }
}

char *capture_end(struct capture *capture)
{
    AUTO_CLOSE int file = capture->file, out = capture->usual_out, err = capture->usual_err;
    AUTO_BYTES struct bytes text = {0};
    if (file < 0)
        return NULL;
    dup2(out, STDOUT_FILENO);
    dup2(err, STDERR_FILENO);
    if (lseek(file, 0, SEEK_SET) == 0)
        io_read_all(file, MIB, &text);
    return text.length ? bytes_take(&text) : NULL;
}
