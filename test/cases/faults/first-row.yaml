# A first row of data without a number is not a header.
tables: {f: {file: first-row.csv}}
initial: {X: 0}
equations: [dX = f(t)*dt + dW]
time: {end: 1}
