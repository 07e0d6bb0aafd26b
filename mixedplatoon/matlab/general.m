% A cross-check of peak gains, written by mixedplatoon. It needs MATLAB with the Control System Toolbox,
% or Octave with its control package.
%
% Two shortcuts would mislead. Powers of a tf lose all accuracy, so each platoon is a state-space series.
% The default tolerance of 1% passes an unstable platoon, so a tight one is given.
@approximation@
@opening@

% A vehicle is a product of sections {numerator, denominator, shared power of s}. A side is a sum of rows
% {delay, coefficients in descending powers of s}.
mpx.vehicles = {
@vehicles@
};

% Each case is a row of counts of the vehicles.
mpx.labels = {@labels@};
mpx.counts = @counts@;

% The distinct windows of a ring, in the same form, and how often each occurs in the sum chi.
mpx.windows = @windows@;
mpx.repeats = @repeats@;

mpx.systems = feval('cell', feval('size', mpx.vehicles));
for mpx_v = 1:feval('numel', mpx.vehicles)
  mpx.systems{mpx_v} = feval('ss', 1);
  for mpx_s = 1:feval('size', mpx.vehicles{mpx_v}, 1)
    mpx.section = mpx.vehicles{mpx_v}(mpx_s, :);
    mpx.delays = feval('unique', [0, mpx.section{1}{:, 1}, mpx.section{2}{:, 1}]);
    mpx.sides = {0, 0};
    for mpx_side = 1:2
      for mpx_term = 1:feval('size', mpx.section{mpx_side}, 1)
        mpx.p = mpx.section{mpx_side}{mpx_term, 2};
        % Each step from one delay to the next becomes q(-s) / q(s), over the denominator of all steps.
        for mpx_d = 2:feval('numel', mpx.delays)
          mpx.k = 1:mpx.pade_order;
          mpx.step = mpx.delays(mpx_d) - mpx.delays(mpx_d - 1);
          if mpx.delays(mpx_d) <= mpx.section{mpx_side}{mpx_term, 1}
            mpx.step = -mpx.step;
          end
          mpx.ratios = mpx.step * (mpx.pade_order + 1 - mpx.k) ./ ((2 * mpx.pade_order + 1 - mpx.k) .* mpx.k);
          mpx.p = feval('conv', mpx.p, feval('fliplr', [1, feval('cumprod', mpx.ratios)]));
        end
        mpx.sum = mpx.sides{mpx_side};
        mpx.sides{mpx_side} = [feval('zeros', 1, feval('numel', mpx.p) - feval('numel', mpx.sum)), mpx.sum] ...
          + [feval('zeros', 1, feval('numel', mpx.sum) - feval('numel', mpx.p)), mpx.p];
      end
    end
    % A power of s that the two sides share through their delays, as in a hold, is divided out.
    mpx.sides = {mpx.sides{1}(1:end - mpx.section{3}), mpx.sides{2}(1:end - mpx.section{3})};
    % The companion form is built here, since ss(tf(...)) may drop or move the slow poles of a stiff system.
    mpx.n = feval('numel', mpx.sides{2}) - 1;
    mpx.den = mpx.sides{2} / mpx.sides{2}(1);
    mpx.num = [feval('zeros', 1, mpx.n + 1 - feval('numel', mpx.sides{1})), mpx.sides{1}] / mpx.sides{2}(1);
    if mpx.n == 0
      mpx.system = feval('ss', mpx.num);
    else
      [mpx.scale, mpx.a] = feval('balance', [-mpx.den(2:end); feval('eye', mpx.n - 1, mpx.n)], 'noperm');
      mpx.b = feval('eye', mpx.n, 1) ./ feval('diag', mpx.scale);
      mpx.c = (mpx.num(2:end) - mpx.num(1) * mpx.den(2:end)) * mpx.scale;
      mpx.system = feval('ss', mpx.a, mpx.b / feval('norm', mpx.b), mpx.c * feval('norm', mpx.b), mpx.num(1));
    end
    mpx.systems{mpx_v} = mpx.system * mpx.systems{mpx_v};
  end
end

mpx.rows = [mpx.counts; mpx.windows];
mpx.gain = feval('zeros', feval('size', mpx.rows, 1), 1);
mpx.frequency = mpx.gain;
for mpx_r = 1:feval('size', mpx.rows, 1)
  % Each kind of vehicle is spread evenly along the series, which keeps it well conditioned.
  mpx.places = feval('zeros', 0, 2);
  for mpx_v = feval('find', mpx.rows(mpx_r, :))
    mpx.n = mpx.rows(mpx_r, mpx_v);
    mpx.places = [mpx.places; ((1:mpx.n)' - 0.5) / mpx.n, mpx_v * feval('ones', mpx.n, 1)];
  end
  mpx.places = feval('sortrows', mpx.places);
  mpx.series = feval('ss', 1);
  for mpx_v = mpx.places(:, 2)'
    mpx.series = mpx.systems{mpx_v} * mpx.series;
  end
  if mpx.octave
    [mpx.gain(mpx_r), mpx.frequency(mpx_r)] = feval('norm', mpx.series, 1 / 0, mpx.tolerance);
  else
    [mpx.gain(mpx_r), mpx.frequency(mpx_r)] = getPeakGain(mpx.series, mpx.tolerance);
  end
end

mpx.poles_stable = feval('cellfun', @(system) feval('all', feval('real', feval('pole', system)) < 0), mpx.systems);
mpx.stable = mpx.gain <= 1 + @slack@ & mpx.rows * ~mpx.poles_stable(:) == 0;
@closing@
