/* The kernel for x86-64 with AVX2 and FMA. It is imported only on a processor that has them. */
#define LANES 8
#define NAME "_avx2"
#define INIT PyInit__avx2
#include "module.h"
