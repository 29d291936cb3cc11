/* The kernel for any processor: SSE2 on x86-64, NEON on ARM64, and otherwise plain arithmetic. */
#define LANES 4
#define NAME "_portable"
#define INIT PyInit__portable
#include "module.h"
