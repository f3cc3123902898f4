/* After reading a xar's list, libarchive shuts libxml2 down, which leaks the state that it keeps
 * for each thread. The program exports this in place of libxml2's own function. */
__attribute__((visibility("default"))) void xmlCleanupParser(void);

void xmlCleanupParser(void)
{
}
