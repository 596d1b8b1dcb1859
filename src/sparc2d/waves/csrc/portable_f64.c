#define ENGINE portable_f64
#define REAL double
#define W 2
#include "engine.h"
