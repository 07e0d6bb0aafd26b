% A cross-check of peak gains, written by mixedplatoon, for MATLAB's Control System Toolbox or Octave's control
% package. Two shortcuts would mislead. Powers of a tf lose all accuracy, so each platoon is a state-space
% series. The default tolerance of 1% passes an unstable platoon, so a tight one is given.
@opening@
mpx.vehicles = {
@transfer_functions@
};
% Each row counts the vehicles: first of the cases, and then of any windows of a ring, which add up to chi.
mpx.labels = {@labels@};
mpx.counts = @counts@;
mpx.rows = [mpx.counts; @windows@];
mpx.repeats = @repeats@;

for mpx_row = 1:@row_count@
  % The kinds of vehicle take turns along the series, which keeps it well conditioned.
  mpx.series = feval('ss', 1);
  mpx.turns = feval('max', mpx.rows(mpx_row, :));
  mpx.owed = 0 * mpx.counts(1, :) + mpx.turns / 2;
  mpx.poles = -1;
  for mpx_turn = 1:mpx.turns
    mpx.owed = mpx.owed + mpx.rows(mpx_row, :);
    for mpx_kind = feval('find', mpx.owed >= mpx.turns)
      mpx.series = feval('ss', mpx.vehicles{mpx_kind}) * mpx.series;
      mpx.poles = [mpx.poles; feval('pole', mpx.vehicles{mpx_kind})];
      mpx.owed(mpx_kind) = mpx.owed(mpx_kind) - mpx.turns;
    end
  end
  if mpx.octave
    [mpx.gain(mpx_row, 1), mpx.frequency(mpx_row, 1)] = feval('norm', mpx.series, 1 / 0, mpx.tolerance);
  else
    [mpx.gain(mpx_row, 1), mpx.frequency(mpx_row, 1)] = getPeakGain(mpx.series, mpx.tolerance);
  end
  mpx.stable(mpx_row, 1) = mpx.gain(mpx_row) <= 1 + @slack@ && feval('all', feval('real', mpx.poles) < 0);
end
@closing@
