#define ENGINE portable_f64
#define REAL double
#define W 4
#include "engine.h"
