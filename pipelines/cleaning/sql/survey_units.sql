-- Every responding unit. Those with a vacancy are the target population, a domain of the design.
SELECT
    regon,
    survey.weight,
    survey.vacancies,
    survey.vacancies > 0 AS in_population,
    regon IN (SELECT regon FROM cbop_units) AS in_cbop,
    frame.regon IS NOT NULL AS in_frame
    ${columns}
FROM survey LEFT JOIN frame USING (regon)
ORDER BY regon
