#ifdef __x86_64__
#define ENGINE avx2_f32
#define REAL float
#define W 8
#define FEATURES "avx2,fma"
#include "engine.h"
#endif
