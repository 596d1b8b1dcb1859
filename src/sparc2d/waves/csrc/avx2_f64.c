#ifdef __x86_64__
#define ENGINE avx2_f64
#define REAL double
#define W 4
#define FEATURES "avx2,fma"
#include "engine.h"
#endif
