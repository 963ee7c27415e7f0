/* steps.py in C, added to jitcdde's stepper as the method take_steps. The constants come from there. */

static double ulp(double const x)
{
    return nextafter(fabs(x), INFINITY) - fabs(x);
}

/* The number or truth value that one of jitcdde's methods returned. */
static double value_of(PyObject * const result)
{
    double const value = result ? PyFloat_AsDouble(result) : NAN;
    Py_XDECREF(result);
    return value;
}

static void try_step(dde_integrator * const self, double const step)
{
    PyObject * const arguments = Py_BuildValue("(d)", step);
    Py_XDECREF(arguments ? get_next_step(self, arguments) : NULL);
    Py_XDECREF(arguments);
}

static double step_error(dde_integrator * const self, double step, double shortest_delay, PyObject * tolerances)
{
    try_step(self, step);
    if (step <= shortest_delay)
        return value_of(get_p(self, tolerances));
    for (int iteration = 0; iteration < CONTIN_ITERATIONS; iteration++) {
        try_step(self, step);
        if (value_of(check_new_y_diff(self, tolerances)))
            return value_of(get_p(self, tolerances));
    }
    return 1 / CONTIN_MOST_SHRINKING;
}

static PyObject * take_steps(dde_integrator * const self, PyObject * arguments)
{
    PyArrayObject * times, * samples;
    double end, step, max_step, shortest_delay, atol, rtol;
    if (!PyArg_ParseTuple(arguments, "O!O!dddddd", &PyArray_Type, &times, &PyArray_Type, &samples,
                          &end, &step, &max_step, &shortest_delay, &atol, &rtol))
        return NULL;
    PyObject * const tolerances = Py_BuildValue("dd", atol, rtol);
    if (!tolerances)
        return NULL;
    npy_intp const size = PyArray_DIM(samples, 1);
    Py_ssize_t count = 0;
    int stuck = 0;
    for (npy_intp attempt = 0; attempt < PyArray_DIM(times, 0); attempt++) {
        anchor const * const before = self->current;
        if (before->time + step > end)
            step = fmax(end - before->time, ulp(before->time));
        double const error = step_error(self, step, shortest_delay, tolerances);
        double const shortest = CONTIN_SHORTEST_STEP * ulp(before->time);
        anchor const * const after = self->last_anchor;
        double factor = error ? CONTIN_SAFETY / cbrt(error) : CONTIN_MOST_GROWTH;
        if (!(error <= 1)) {
            if (step > shortest) {
                step = fmax(shortest, step * fmax(CONTIN_MOST_SHRINKING, factor));
                continue;
            }
            stuck = !(error < CONTIN_OVERFLOW);
            for (npy_intp i = 0; i < size; i++)
                stuck |= !(fabs(after->state[i]) < CONTIN_OVERFLOW);
            if (stuck)
                break;
            factor = 1;
        }
        Py_DECREF(accept_step(self));
        for (npy_intp i = 0; i < size; i++) {  /* the Hermite cubic at the middle and the end */
            *(double *) PyArray_GETPTR2(samples, 2 * count, i) =
                (before->state[i] + after->state[i]) / 2 + step * (before->diff[i] - after->diff[i]) / 8;
            *(double *) PyArray_GETPTR2(samples, 2 * count + 1, i) = after->state[i];
        }
        *(double *) PyArray_GETPTR1(times, count) = after->time;
        count++;
        if (after->time >= end)
            break;
        step = fmin(max_step, fmax(shortest, step * fmin(CONTIN_MOST_GROWTH, factor)));
    }
    Py_DECREF(tolerances);
    return PyErr_Occurred() ? NULL : Py_BuildValue("ndN", count, step, PyBool_FromLong(stuck));
}

