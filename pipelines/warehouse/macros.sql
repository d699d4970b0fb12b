-- The macros of weighted_offers. macros.py fills in each name that starts with a dollar sign.
--
-- SQL has no variables, and a macro repeats each argument wherever it is used. So a value that is
-- used twice is named as `[... FOR _name IN [value]][1]`. The names differ from macro to macro and
-- start with an underscore, so that they hide neither each other nor an analyst's columns.
-- Slicing a list inside such a loop is thousands of times slower than indexing it.

-- The weighted sum of x, and then the same in each replicate.
CREATE OR REPLACE MACRO wakat_sums(x, offer) AS [$sums];

CREATE OR REPLACE MACRO wakat_ratios(tops, bottoms) AS
    [_pair[1] / _pair[2] FOR _pair IN list_zip(tops, bottoms)];

CREATE OR REPLACE MACRO wakat_means(x, offer) AS
    wakat_ratios(wakat_sums(x, offer), wakat_sums(x * 0 + 1, offer));

-- The standard error of the first of some figures, from the others, which are its replicates.
CREATE OR REPLACE MACRO wakat_se(figures) AS [
    sqrt($fay * list_sum([(_one - _all[1]) ** 2 FOR _one IN _all]) / (list_count(_all) - 1))
    FOR _all IN [figures]
][1];

-- Running totals, in passes that each reach twice as far back as the last.
CREATE OR REPLACE MACRO wakat_running(numbers) AS list_reduce(
    [numbers] || [[2 ** _pass] FOR _pass IN range(ceil(log2(len(numbers) + 1))::BIGINT)],
    lambda _sums, _reach: [
        _sums[_i] + CASE WHEN _i > _reach[1] THEN _sums[_i - _reach[1]::BIGINT] ELSE 0 END
        FOR _i IN range(1, len(_sums) + 1)
    ]
);

-- The sums of the runs of numbers that end at the given places.
CREATE OR REPLACE MACRO wakat_runs(numbers, ends) AS [
    [
        _run.sums[_run.ends[_j]] - CASE WHEN _j > 1 THEN _run.sums[_run.ends[_j - 1]] ELSE 0 END
        FOR _j IN range(1, len(_run.ends) + 1)
    ]
    FOR _run IN [{'sums': wakat_running(numbers), 'ends': ends}]
][1];

-- The offers that have an x, added up by legal unit.
CREATE OR REPLACE MACRO wakat_units(x, size, offer) AS [
    [
        {
            'employers': _cell.employers,
            'is_share': _cell.is_share,
            'replicates': _cell.replicates,
            'weights': wakat_runs([_row.weight FOR _row IN _cell.offers], _ends),
            'totals': wakat_runs([_row.weight * _row.x FOR _row IN _cell.offers], _ends),
            'sizes': list_reverse_sort(wakat_runs([_row.size FOR _row IN _cell.offers], _ends))
        }
        FOR _ends IN [[
            _k FOR _k IN range(1, len(_cell.offers) + 1)
            IF _cell.offers[_k].unit IS DISTINCT FROM _cell.offers[_k + 1].unit
        ]]
    ][1]
    FOR _cell IN [{
        'employers': count(DISTINCT offer.employer) FILTER (x IS NOT NULL),
        'is_share': bool_and(x = 0 OR x = 1),
        'replicates': min(len(offer.replicates)),
        'offers': list_sort(list({
            'unit': hash(offer.legal_unit), 'weight': offer.weight, 'x': x, 'size': size::DOUBLE
        }) FILTER (x IS NOT NULL))
    }]
][1];

-- The office's disclosure rule, for legal units' sizes from the largest down.
CREATE OR REPLACE MACRO wakat_is_sensitive(sizes) AS coalesce(
    len(sizes) > 0 AND (
        len(sizes) < $min_employers
        OR sizes[1] > $max_dominance * list_sum(sizes)
        OR 100 * (list_sum(sizes) - sizes[1] - coalesce(sizes[2], 0)) < $p_percent * sizes[1]
    ),
    false
);

-- Kish's effective number of some weights.
CREATE OR REPLACE MACRO wakat_effective(weights) AS [
    list_sum(_weights) ** 2 / nullif(list_sum([_weight ** 2 FOR _weight IN _weights]), 0)
    FOR _weights IN [weights]
][1];

-- Degrees of freedom. They are few where few units have most of the weight, or of the variance.
CREATE OR REPLACE MACRO wakat_degrees(units, centre) AS least(
    units.replicates,
    wakat_effective(units.weights) - 1,
    2 * wakat_effective([
        (_unit[1] - centre * _unit[2]) ** 2 FOR _unit IN list_zip(units.totals, units.weights)
    ])
);

CREATE OR REPLACE MACRO wakat_t(degrees) AS
    [$critical_values][greatest(1, least(floor(degrees), $most_degrees))::BIGINT];

-- The place of a figure's quality in wakat_result's list.
CREATE OR REPLACE MACRO wakat_rank(estimate, se, degrees, employers) AS [
    CASE
        WHEN _cv IS NULL OR _cv > $unreliable_cv OR employers < $unreliable_units THEN 3
        WHEN _cv > $caution_cv OR employers < $caution_units THEN 2
        ELSE 1
    END
    FOR _cv IN [
        se / nullif(abs(estimate), 0)
        * CASE WHEN degrees < $few_degrees THEN wakat_t(degrees) / $normal_value ELSE 1 END
    ]
][1];

CREATE OR REPLACE MACRO wakat_breaks_until(period) AS $breaks_until;

-- The best quality that these offers allow. It refuses replicates that do not pair. A macro cannot
-- tell what a break in the series touches, so it marks every figure that spans one.
CREATE OR REPLACE MACRO wakat_best_rank(offer) AS CASE
    WHEN min(offer.resampling) <> max(offer.resampling) THEN error(
        'These quarters differ in their seed or number of replicates, so a figure that spans them '
        || 'has no standard error. Add quarter to GROUP BY, or run them again with one setting.'
    )
    WHEN wakat_breaks_until(min(offer.quarter)) < wakat_breaks_until(max(offer.quarter))
        THEN list_position([$qualities], 'bias_risk')
    ELSE max(list_position([$qualities], offer.headline_quality))
END;

-- One employer shows no variation, so its figure has no standard error.
CREATE OR REPLACE MACRO wakat_result(estimate, se, limits, employers, ranked, suppressed) AS {
    'estimate': estimate::DOUBLE,
    'se': CASE WHEN employers > 1 THEN se::DOUBLE END,
    'ci_low': CASE WHEN employers > 1 THEN limits[1]::DOUBLE END,
    'ci_high': CASE WHEN employers > 1 THEN limits[2]::DOUBLE END,
    'employers': employers,
    'quality': [$qualities][greatest(ranked, CASE WHEN employers > 1 THEN 1 ELSE 3 END)],
    'suppressed': suppressed
};

-- Wilson's interval for a share of so many independent units.
CREATE OR REPLACE MACRO wakat_wilson(share, units, t) AS [
    [
        (share + _q / 2 + _sign * sqrt(greatest(_q * (share * (1 - share) + _q / 4), 0))) / (1 + _q)
        FOR _sign IN [-1, 1]
    ]
    FOR _q IN [t ** 2 / units]
][1];

-- All that svy_mean and svy_diff need of one group.
CREATE OR REPLACE MACRO wakat_group(x, offer) AS [
    {
        'means': _group.means,
        'se': wakat_se(_group.means),
        'degrees': wakat_degrees(_group.units, _group.means[1]),
        'effective': wakat_effective(_group.units.weights),
        'employers': _group.units.employers,
        'is_share': _group.units.is_share,
        'suppressed': wakat_is_sensitive(_group.units.sizes)
    }
    FOR _group IN [{'means': wakat_means(x, offer), 'units': wakat_units(x, offer.places, offer)}]
][1];

CREATE OR REPLACE MACRO wakat_group_rank(g) AS wakat_rank(g.means[1], g.se, g.degrees, g.employers);

-- A share that does not vary, as when it is 0 or 1, rests on the effective number of units.
CREATE OR REPLACE MACRO wakat_group_limits(g) AS CASE
    WHEN g.is_share THEN wakat_wilson(
        g.means[1],
        CASE WHEN g.se > 1e-6 THEN g.means[1] * (1 - g.means[1]) / g.se ** 2 ELSE g.effective END,
        wakat_t(g.degrees)
    )
    ELSE [g.means[1] - wakat_t(g.degrees) * g.se, g.means[1] + wakat_t(g.degrees) * g.se]
END;

CREATE OR REPLACE MACRO $svy_mean(x, offer) AS [
    wakat_result(
        _m.g.means[1],
        _m.g.se,
        wakat_group_limits(_m.g),
        _m.g.employers,
        greatest(_m.best, wakat_group_rank(_m.g)),
        _m.g.suppressed
    )
    FOR _m IN [{'g': wakat_group(x::DOUBLE, offer), 'best': wakat_best_rank(offer)}]
][1];

CREATE OR REPLACE MACRO $svy_diff(x, is_first, offer) AS [
    [
        wakat_result(
            _gap.estimate,
            _gap.se,
            [_gap.estimate + _side * _gap.t * _gap.se FOR _side IN [-1, 1]],
            least(_d.a.employers, _d.b.employers),
            greatest(_d.best, wakat_group_rank(_d.a), wakat_group_rank(_d.b)),
            _d.a.suppressed OR _d.b.suppressed
        )
        FOR _gap IN [{
            'estimate': _d.a.means[1] - _d.b.means[1],
            'se': wakat_se([_two[1] - _two[2] FOR _two IN list_zip(_d.a.means, _d.b.means)]),
            't': wakat_t(least(_d.a.degrees, _d.b.degrees))
        }]
    ][1]
    FOR _d IN [{
        'a': wakat_group(x::DOUBLE * nullif(is_first::BOOLEAN::INTEGER, 0), offer),
        'b': wakat_group(x::DOUBLE * nullif(1 - is_first::BOOLEAN::INTEGER, 0), offer),
        'best': wakat_best_rank(offer)
    }]
][1];

-- A total's errors have a long tail upwards, so its interval is made on the logarithm. That is not
-- possible where it may be zero or below.
CREATE OR REPLACE MACRO $svy_total(x, offer) AS [
    [
        wakat_result(
            _t.sums[1],
            _total.se,
            [
                CASE
                    WHEN _t.is_positive THEN _t.sums[1] * exp(_margin * _total.se / _t.sums[1])
                    ELSE _t.sums[1] + _margin * _total.se
                END
                FOR _margin IN [-wakat_t(_total.degrees), wakat_t(_total.degrees)]
            ],
            _t.units.employers,
            greatest(
                _t.best, wakat_rank(_t.sums[1], _total.se, _total.degrees, _t.units.employers)
            ),
            wakat_is_sensitive(_t.units.sizes)
        )
        FOR _total IN [{'se': wakat_se(_t.sums), 'degrees': wakat_degrees(_t.units, 0)}]
    ][1]
    FOR _t IN [{
        'sums': wakat_sums(x::DOUBLE, offer),
        'is_positive': min(x::DOUBLE) >= 0 AND max(x::DOUBLE) > 0,
        'units': wakat_units(nullif(x::DOUBLE, 0), offer.places * abs(x::DOUBLE), offer),
        'best': CASE
            WHEN min(offer.quarter) <> max(offer.quarter) THEN error(
                'svy_total cannot add up quarters, since a vacancy may be open in several. '
                || 'Choose one quarter in WHERE, or add quarter to GROUP BY.'
            )
            ELSE wakat_best_rank(offer)
        END
    }]
][1];

-- The lowest of the sorted values whose running weight reaches a share of the whole.
CREATE OR REPLACE MACRO wakat_at_share(curve, share) AS curve.sorted[least(
    len(curve.sorted),
    1 + len([_up FOR _up IN curve.running IF _up < (share - 1e-10) * curve.running[-1]])
)].x;

-- The standard error of the share of some offers that is at or below a value.
CREATE OR REPLACE MACRO wakat_share_se(offers, threshold) AS [
    wakat_se([
        list_dot_product(_drawn, _below.flags) / list_sum(_drawn)
        FOR _drawn IN [[_o.weight FOR _o IN offers]] || [
            [_w[_r]::DOUBLE FOR _w IN _below.replicates]
            FOR _r IN range(1, len(_below.replicates[1]) + 1)
        ]
    ])
    FOR _below IN [{
        'flags': [(_o.x <= threshold)::DOUBLE FOR _o IN offers],
        'replicates': [_o.replicates FOR _o IN offers]
    }]
][1];

-- Woodruff's interval: the quantiles at the limits of the share that is at or below the estimate.
-- Where both are one value, the quantile sits on a heap and its standard error says little. At the
-- highest value that share is always 1, so the effective number of units gives its error.
CREATE OR REPLACE MACRO $svy_quantile(x, share, offer) AS [
    [
        [
            [
                wakat_result(
                    _point.estimate,
                    (_limits[2] - _limits[1]) / (2 * wakat_t(_point.degrees)),
                    _limits,
                    _p.units.employers,
                    greatest(_p.best, 1 + (_limits[1] = _limits[2])::INTEGER, wakat_rank(
                        _point.estimate,
                        (_limits[2] - _limits[1]) / (2 * wakat_t(_point.degrees)),
                        _point.degrees,
                        _p.units.employers
                    )),
                    wakat_is_sensitive(_p.units.sizes) OR coalesce(
                        least(_p.share, 1 - _p.share) * len(_p.units.sizes) < $min_employers - 1e-9,
                        false
                    )
                )
                FOR _limits IN [[
                    [wakat_at_share(_curve, _p.share + _way * _half) FOR _way IN [-1, 1]]
                    FOR _half IN [wakat_t(_point.degrees) * CASE
                        WHEN _point.estimate < _curve.sorted[-1].x
                        THEN wakat_share_se(_p.offers, _point.estimate)
                        ELSE sqrt(_p.share * (1 - _p.share) / (_point.degrees + 1))
                    END]
                ][1]]
            ][1]
            FOR _point IN [{
                'estimate': wakat_at_share(_curve, _p.share),
                'degrees': least(_p.units.replicates, wakat_effective(_p.units.weights) - 1)
            }]
        ][1]
        FOR _curve IN [{
            'sorted': _p.sorted, 'running': wakat_running([_s.weight FOR _s IN _p.sorted])
        }]
    ][1]
    FOR _p IN [{
        'sorted': list_sort(list({'x': x::DOUBLE, 'weight': offer.weight}) FILTER (x IS NOT NULL)),
        'offers': list({'x': x::DOUBLE, 'weight': offer.weight, 'replicates': offer.replicates})
            FILTER (x IS NOT NULL),
        'units': wakat_units(x::DOUBLE, offer.places, offer),
        'best': wakat_best_rank(offer),
        'share': CASE
            WHEN share > 0 AND share < 1 THEN share::DOUBLE
            ELSE error('svy_quantile needs a share between 0 and 1, such as 0.5 for the median.')
        END
    }]
][1];
