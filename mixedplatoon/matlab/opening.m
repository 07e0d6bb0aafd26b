% Its variables all start with mpx, and it calls functions by name, so that a workspace does not disturb it.
feval('assert', feval('isempty', feval('who', '-regexp', '^mpx(_|$)')), 'Clear or rename the variables mpx and mpx_*.');
mpx = feval('struct', 'name', @name@, 'tolerance', @tolerance@, 'pade_order', @pade_order@, 'tool', 'MATLAB ');
mpx.octave = feval('exist', 'OCTAVE_VERSION', 'builtin') > 0;
if mpx.octave, feval('pkg', 'load', 'control'); mpx.tool = 'Octave '; end
