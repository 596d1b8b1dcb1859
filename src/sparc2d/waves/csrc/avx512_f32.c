#ifdef __x86_64__
#define ENGINE avx512_f32
#define REAL float
#define W 16
#define FEATURES "avx512f,fma"
#include "engine.h"
#endif
