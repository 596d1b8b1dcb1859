#define ENGINE portable_f32
#define REAL float
#define W 4
#include "engine.h"
